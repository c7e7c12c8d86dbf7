"""The log formats, as data. To add one, add a row: the tests read every row's sample."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from bellroute.tables.names import key


@dataclass(frozen=True)
class Skip:
    """Rows whose `column` matches `pattern` are not requests; with `unless`, all the others."""

    column: str
    pattern: str
    reason: str
    unless: bool = False


@dataclass(frozen=True)
class Format:
    """How to know a log, and what its fields mean. Columns match in any case and spacing.

    Attributes:
        sample: A small file, whose one request takes 0.25 s or has size 250.
        sizes: Columns that can be the size, best first, with their units.
        times: Columns that can be the time, best first.
        stamp: What a time marks, unless its column's name says.
        marks: Further columns that it has. `a|b` is either.
        line: For a text log, the start of a line as an nginx `log_format`. `$_` is any text.
        shape: A regular expression for one of its lines, where `line` is too loose to know it by.
        missing: A size that stands for none. Such rows are left out.
        chatter: The program writes other messages to the same file.
        response: The size is a response time.
        prompt: The prompt's tokens, where the size is the output's.
        parts: A column in which "X-0" follows the row "X" that sums it and its siblings.
        policy: A column whose every value heads a copy of the same workload.
        keeps: Fields that `Trace.fields` holds without being asked.
        refusal: Why it cannot be used.
    """

    name: str
    title: str
    sample: str = ""
    sizes: Mapping[str, str | None] = field(default_factory=dict)
    times: tuple[str, ...] = ()
    stamp: Literal["start", "end"] = "start"
    marks: str = ""
    syntax: str | None = None
    line: str | None = None
    shape: str | None = None
    time_unit: str | None = None
    missing: str | None = None
    skips: tuple[Skip, ...] = ()
    chatter: bool = False
    response: bool = True
    prompt: str | None = None
    parts: str | None = None
    router: str | None = None
    policy: str | None = None
    keeps: tuple[str, ...] = ()
    refusal: str | None = None


# What the formats call the fields that nginx calls by these keys.
ALIASES = {
    "status": "status_code response.status response_code DownstreamStatus sc-status",
    "request_method": "method request.method cs-method data.tags.method request",
    "request_uri": "uri path request.uri RequestPath cs-uri-stem url request.url data.tags.url "
    "request",
    "request_length": "bytes_received bytes_read RequestContentSize cs-bytes request.bodySize",
    "content_length": "http_content_length request_body_length request_body_bytes request_bytes "
    "bytes_received RequestContentSize request.bodySize",
    "backend": "upstream_addr bellroute_server upstream_host server target ServiceAddr upstream ua",
    "request_id": "x_request_id req_id x-edge-request-id",
}
_CLF = '192.0.2.1 - - [14/Mar/2025:09:00:00 +0000] "GET /a HTTP/1.1" 200 9 "-" "curl"'
_ISO = "2025-03-14T09:00:00.029Z"
_LATER = '"$http_x_forwarded_for" "$http_user_agent" "$request_id"'
_TIMERS = "$request_processing_time $target_processing_time $response_processing_time"
_SUMMARY = "its rows are summaries of many requests; give a log with a row for each request"
_LIFETIMES = "its rows are the lifetimes of connections, not requests"


def _llm(name: str, prompt: str, output: str, time: str, unit: str | None) -> Format:
    sample = f"{time},{prompt},{output}\n0,900,250"
    title = f"{'an' if name[0] == 'A' else 'a'} {name} trace"
    row = Format(name.lower().split()[0], title, sample, {output: None}, (time,))
    return replace(row, marks=key(prompt), time_unit=unit, prompt=prompt, response=False)


def _exported(proxy: str, timers: str, sample: str, **more: Any) -> Format:
    """The log of a configuration that `bellroute export` wrote."""
    keeps = tuple(f"bellroute_{name}" for name in ("size", "scale", "pair", "server", "by", "held"))
    rest = 'size={} scale={} pair="{}" server="{}" by={} held={}'
    values = rest.format("0.2", "0,1", "7", "192.0.2.2:80", "live", "0")
    return Format(
        f"bellroute-{proxy.lower()}",
        f"the log of an exported {proxy}",
        f"{_CLF.partition(' 9 ')[0]} 9 {sample} length=- {values}",
        syntax="text",
        line=f'$_[$time_local] "$request" $status $bytes_sent {timers} length=$content_length '
        + rest.format(*(f"${name}" for name in keeps)),
        shape=r' scale=\S+ pair="',
        chatter=True,
        keeps=keeps,
        **more,
    )


# fmt: off
NGINX = Format(
    "nginx", "an nginx log", f"{_CLF} 0.250",
    {"request_time": "s", "upstream_response_time": "s", "upstream_header_time": "s",
     "upstream_connect_time": "s"},
    ("msec", "time_iso8601", "time_local"), "end", time_unit="s", missing="-", chatter=True,
    marks="msec|time_iso8601|time_local|remote_addr|body_bytes_sent|upstream_response_time"
          "|upstream_addr|request_uri|request_method|http_user_agent",
)
# Nothing in a line marks %D, so only --log-format gives this format.
APACHE = Format(
    "apache", "an Apache log", "",
    {"duration_us": "us", "duration_ms": "ms", "duration_s": "s"},
    ("start_time", "end_time", "time_local"), chatter=True,
)
HAPROXY = Format(
    "haproxy", "an HAProxy log",
    "haproxy[4]: 192.0.2.1:40 [14/Mar/2025:09:00:00.029] web app/s1 0/0/1/249/250 200 9 - - ---- "
    '1/1/0/0/0 0/0 "GET /a HTTP/1.1"',
    {"active_time": "ms", "total_time": "ms", "response_time": "ms", "receive_time": "ms",
     "queue_time": "ms", "connect_time": "ms"},
    ("start_time",), missing="-1", chatter=True,
    line="$_[$start_time] $frontend $backend/$server $receive_time/$queue_time/$connect_time/"
         '$response_time/$active_time $status $bytes_sent $_"$request"',
    shape=r'^[^",]*\[\d\d/\w+/[\d:.]+\] \S+ \S+ (-?\d+/){4}\+?\d+ ',
    skips=(Skip("request", "^<BADREQ>", "a connection that sent no valid request"),),
)
_ENVOY = Format(
    "envoy", "an Envoy log", f'[{_ISO}] "GET /a HTTP/1.1" 200 - 0 9 250 249 "-" "curl" "7" "h" "-"',
    {"duration": "ms", "upstream_service_time": "ms"}, ("start_time",), missing="-", chatter=True,
    marks="start_time response_flags|upstream_host|upstream_cluster",
    line='[$start_time] "$request" $status $response_flags $bytes_received $bytes_sent $duration '
         f"$upstream_service_time {_LATER}",
    skips=(Skip("request", "^- - -$", "a TCP connection's lifetime"),
           Skip("method", "^[A-Z]", "a TCP connection's lifetime", unless=True)),
)
_K6 = Format(
    "k6", "k6 results",
    "metric_name,timestamp,metric_value\nhttp_reqs,1741942800,1\nhttp_req_duration,1741942800,250",
    {"metric_value": "ms", "data.value": "ms"}, ("timestamp", "data.time"), "end",
    "metric_name|metric timestamp|data.time",
    skips=(Skip("type", "^Metric$", "a metric's definition"),
           *(Skip(name, "^(http|grpc)_req_duration$", "another of k6's metrics", unless=True)
             for name in ("metric_name", "metric"))),
)
FORMATS = (
    Format(
        "bellroute", "Bellroute's requests.csv",
        "policy,pair_index,router,size,scheduled\nrandom,0,a,250,0.5", {"size": None},
        ("scheduled",), marks="pair_index router policy", router="router", policy="policy",
        response=False,
    ),
    _llm("Azure LLM", "ContextTokens", "GeneratedTokens", "TIMESTAMP", None),
    _llm("vidur", "num_prefill_tokens", "num_decode_tokens", "arrived_at", "s"),
    _llm("Mooncake", "input_length", "output_length", "timestamp", "ms"),
    _llm("BurstGPT", "Request tokens", "Response tokens", "Timestamp", "s"),
    Format(
        "ltsv", "nginx's LTSV", f"time:{_ISO}\tstatus:200\tsize:9\treqtime:0.250",
        {"reqtime": "s", "apptime": "s"}, ("time",), "end", "reqtime", "ltsv", missing="-",
    ),
    Format(
        "ltsv", "Apache's LTSV", f"time:{_ISO}\tstatus:200\tsize:9\treqtime_microsec:250000",
        {"reqtime_microsec": "us"}, ("time",), syntax="ltsv",
    ),
    _exported("nginx", "end=$msec rt=$request_time", "end=1741942800.279 rt=0.250",
              sizes={"request_time": "s"}, times=("msec",), stamp="end", time_unit="s"),
    _exported("HAProxy", "start=$start_us ms=$active_time", "start=1741942800029000 ms=250",
              sizes={"active_time": "ms"}, times=("start_us",), time_unit="us", missing="-1",
              skips=(Skip("start_us", "^-$", "a connection that sent no valid request"),)),
    NGINX,
    HAPROXY,
    Format(
        "haproxy-tcp", "an HAProxy TCP log",
        "192.0.2.1:40 [14/Mar/2025:09:00:00.029] db db/s1 0/0/250 9 -- 1/1/0/0/0 0/0",
        line="$_[$start_time] ", shape=r'^[^",]*\[\d\d/\w+/[\d:.]+\] \S+ \S+ (-?\d+/){2}\+?\d+ ',
        refusal=f"{_LIFETIMES}; use `mode http` and `option httplog`",
    ),
    replace(
        _ENVOY, name="istio", title="an Istio log", syntax="text",
        sample=f'[{_ISO}] "GET /a HTTP/1.1" 200 - via_upstream - "-" 0 9 250 249 "-" "curl" "7"',
        line='[$start_time] "$request" $status $response_flags $details $termination "$failure" '
             f"$bytes_received $bytes_sent $duration $upstream_service_time {_LATER}",
    ),
    _ENVOY,
    Format(
        "traefik", "a Traefik log", f'{_CLF} 1 "web@docker" "http://192.0.2.2" 250ms',
        {"duration": "ms"}, ("time_local",), syntax="text", chatter=True,
        line='$remote_addr - $remote_user [$time_local] "$request" $status $bytes_sent '
             '"$http_referer" "$http_user_agent" $count "$router" "$server" ${duration}ms',
    ),
    Format(
        "traefik", "a Traefik log", f'{{"Duration":250000000,"StartUTC":"{_ISO}"}}',
        {"Duration": "ns", "OriginDuration": "ns"}, ("StartUTC", "StartLocal", "time"), "end",
        "StartUTC|StartLocal|DownstreamStatus", chatter=True,
    ),
    Format(
        "caddy", "a Caddy log",
        '{"ts":1741942806.5,"logger":"http.log.access","request":{"uri":"/a"},"duration":0.25}',
        {"duration": "s"}, ("ts",), "end", "ts logger request.uri", chatter=True,
        skips=(Skip("logger", r"^http\.log\.access", "not from the access log", unless=True),),
    ),
    Format(
        "aws-alb", "an AWS Application Load Balancer log",
        f'http {_ISO} app/a 192.0.2.1:40 192.0.2.2:80 0.001 0.250 0.000 200 200 3 9 "GET /a '
        f'HTTP/1.1" "curl" - - arn "Root=1" "-" "-" 0 {_ISO} "forward"',
        {"target_processing_time": "s"}, ("request_creation_time",), "end", missing="-1",
        syntax="text", shape=r"^(https?|h2|grpcs|wss?) \d{4}-\S+Z ",
        line=f"$type $time $elb $client $target {_TIMERS} $status $target_status $bytes_received "
             '$bytes_sent "$request" "$http_user_agent" $cipher $protocol $target_group '
             '"$trace_id" "$domain" "$certificate" $priority $request_creation_time',
        skips=(Skip("type", "^wss?$", "a WebSocket's lifetime"),),
    ),
    Format(
        "aws-elb", "an AWS Classic Load Balancer log",
        f'{_ISO} lb 192.0.2.1:40 192.0.2.2:80 0.001 0.250 0.000 200 200 0 9 "GET /a HTTP/1.1"',
        {"target_processing_time": "s"}, ("time",), missing="-1", syntax="text",
        line=f"$time $elb $client $target {_TIMERS} $status $target_status $bytes_received "
             '$bytes_sent "$request"',
        shape=r'^\d{4}-\S+Z \S+ \S+:\d+ \S+ (-?[\d.]+ ){3}\S+ \S+ \d+ \d+ "',
        skips=(Skip("request", "^- - -", "a TCP connection"),),
    ),
    Format(
        "aws-nlb", "an AWS Network Load Balancer log", "tls 2.0 2025-03-14T09:00:00 net/a 1",
        line="tls $version $time", shape=r"^tls \d\.\d \d{4}-\S+ net/", refusal=_LIFETIMES,
    ),
    Format(
        "cloudfront", "a CloudFront log",
        "#Fields: date time x-edge-location time-taken\n2025-03-14\t09:00:00\tFRA2\t0.250",
        {"time-taken": "s", "time-to-first-byte": "s"}, ("time",), "end",
        "x-edge-location|x-edge-request-id|x-edge-result-type", missing="-",
    ),
    Format(
        "iis", "an IIS log", "#Fields: date time s-ip time-taken\n2025-03-14 09:00:00 ::1 250",
        {"time-taken": "ms"}, ("time",), "end", "s-ip|s-port|s-sitename|sc-win32-status",
    ),
    Format(
        "har", "a HAR file",
        f'{{"log":{{"entries":[{{"startedDateTime":"{_ISO}","time":250}}]}}}}',
        {"time": "ms"}, ("startedDateTime",), marks="startedDateTime", missing="-1",
    ),
    Format(
        "jmeter", "JMeter results", "timeStamp,elapsed,label\n1741942800900,250,Home",
        {"elapsed": "ms", "Latency": "ms", "Connect": "ms"}, ("timeStamp",),
        marks="timeStamp elapsed label", time_unit="ms", parts="label",
        skips=(Skip("responseMessage", "^Number of samples in transaction",
                    "a transaction's total"),),
    ),
    _K6,
    Format(
        "vegeta", "vegeta results",
        f'{{"attack":"","seq":0,"code":200,"timestamp":"{_ISO}","latency":250000000}}',
        {"latency": "ns"}, ("timestamp",), marks="attack seq",
    ),
    Format(
        "vegeta", "vegeta results", "1741942800029000000,200,250000000,0,9,,,,0,GET,http://h/,",
        {"latency": "ns"}, ("timestamp",), syntax="text", shape=r"^\d{19},\d{1,3}(,\d+){3},.*,.*,",
        line="$timestamp,$status,$latency,$bytes_out,$bytes_in,",
    ),
    Format(
        "hey", "hey results", "response-time,DNS+dialup,status-code,offset\n0.2500,0,200,0.029",
        {"response-time": "s", "Response-delay": "s"}, ("offset",), marks="DNS+dialup",
        time_unit="s",
    ),
    Format(
        "sacct", "Slurm's sacct",
        "JobID|Submit|Elapsed\n7|2025-03-14T09:04:04|00:00.250\n7.0|2025-03-14T09:04:04|00:00:01",
        {"ElapsedRaw": "s", "Elapsed": "s"}, ("Submit", "Eligible", "Start", "End"),
        marks="JobID|JobIDRaw Submit|State|Partition|JobName|ElapsedRaw", response=False,
        skips=(*(Skip(name, r"\.", "a step of a job") for name in ("JobID", "JobIDRaw")),
               Skip("State", "^(PENDING|RUNNING|SUSPENDED)", "a job that has not ended"),
               Skip("Start", "^(None|Unknown)$", "a job that never started")),
    ),
    Format(
        "swf", "a Standard Workload Format trace",
        "; Version: 2.2\n 1 244 0 0.25 1 -1 -1 1 7200 -1 1 1 1 -1 1 -1 -1 -1",
        {"run_time": "s", "cpu_time": "s", "requested_time": "s"}, ("submit_time",),
        syntax="text", time_unit="s", missing="-1", response=False,
        shape=r"^\s*\d+(\s+-?[\d.]+){15}\s+-1\s+-?\d+\s*$",
        line="$job $submit_time $wait_time $run_time $processors $cpu_time $memory "
             "$requested_processors $requested_time $requested_memory $outcome $user $group "
             "$program $queue $partition $preceding_job $think_time",
        skips=(Skip("outcome", "^[234]$", "a part of a job that has a row of its own"),),
    ),
    Format(
        "locust", "Locust's statistics", "Name,Requests/s,Failures/s,50%\nAggregated,41.5,0,110",
        marks="Requests/s Failures/s", refusal=_SUMMARY,
    ),
    Format(
        "jmeter-summary", "JMeter's summary", "Label,# Samples,Average,Throughput\nHome,9,250,4",
        marks="Samples Average Throughput", refusal=_SUMMARY,
    ),
)
# fmt: on


def recognise(columns: Collection[str], syntax: str) -> Format | None:
    """The format that a table's column names show."""
    keys = [key(name) for name in columns]

    def has(*names: str) -> bool:
        return any(keys.count(key(name)) == 1 for name in names)

    for row in FORMATS:
        known = row.syntax in (None, syntax) and (row.marks or row.syntax == "ltsv")
        marked = all(has(*mark.split("|")) for mark in row.marks.split())
        if known and marked and (row.refusal or has(*list(row.sizes)[:2])):
            return row
    return None
