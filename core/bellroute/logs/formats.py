"""The log formats, as data. To add one, add a row: the tests read every row's sample."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from bellroute.tables.names import NANOSECONDS, key
from bellroute.tables.rows import Table


class Skip(NamedTuple):
    """Rows whose `column` matches `pattern` are not requests; with `unless`, all the others."""

    column: str
    pattern: str
    reason: str
    unless: bool = False


@dataclass(frozen=True)
class Format:
    """How to know a log, and what its fields mean. `a|b` names the first column that is there.

    Attributes:
        sample: A small file, whose one request takes 0.25 s or has size 250.
        sizes: Columns that can be the size, in `unit`. With the unit `ASK`, the user must give it.
        stamp: What a time marks, unless its column's name says.
        marks: The further columns by which a table is known.
        written: A regular expression that some of its sizes match.
        line: A regular expression for the start of a text log's line. `$name` is a field of any
            text, and `%name` one of a number.
        total: The size as a sum or difference, where no one column holds it.
        backend: The columns that together name the request's server.
        upstream: The time at that server; or else the size less the weighted columns `before`.
        missing: A size that stands for none. Such rows are left out.
        chatter: The program writes other messages to the same file.
        response: The size is a response time.
        program: A column that names the writer, where two may log one request.
        trace: The column of a span's trace, which is one request.
        parts: A column in which "X-0" follows the row "X" that sums it and its siblings.
        keeps: Fields that `Trace.fields` holds without being asked.
        software: A regular expression for what a W3C log's `#Software` line names.
    """

    name: str
    sample: str = ""
    sizes: str = ""
    unit: str | None = None
    times: str = ""
    stamp: Literal["start", "end"] = "start"
    marks: str = ""
    written: str = ""
    line: str = ""
    total: str | None = None
    time_unit: str | None = None
    backend: str = ""
    upstream: str = ""
    before: Mapping[str, float] = field(default_factory=dict)
    missing: str | None = None
    skips: tuple[Skip, ...] = ()
    chatter: bool = True
    response: bool = True
    program: str = ""
    trace: str = ""
    parts: str = ""
    keeps: tuple[str, ...] = ()
    software: str = ""
    note: str | None = None
    refusal: str | None = None


ASK = "ask"
# What the formats call the fields that nginx calls by these keys.
_ALIASES = {
    "status": "status_code response.status response_code DownstreamStatus sc-status http_status "
    "httpRequest.status EdgeResponseStatus",
    "request_method": "method request.method cs-method data.tags.method ClientRequestMethod "
    "httpRequest.requestMethod request",
    "request_uri": "uri path request.uri RequestPath cs-uri-stem url request.url data.tags.url "
    "ClientRequestURI httpRequest.requestUrl request",
    "request_length": "bytes_received bytes_read RequestContentSize cs-bytes request.bodySize "
    "request.size httpRequest.requestSize ClientRequestBytes",
    "content_length": "http_content_length request_body_length request_body_bytes request_bytes "
    "bytes_received RequestContentSize request.bodySize",
    "request_id": "x_request_id req_id x-edge-request-id RayID insertId",
}
_COMMON = '192.0.2.1 - - [14/Mar/2025:09:00:00 +0000] "GET /a HTTP/1.1" 200 9'
_CLF, _ISO = f'{_COMMON} "-" "curl"', "2025-03-14T09:00:00.029Z"
_COMMON_LINE = r'$remote_addr \S+ $remote_user \[$time_local\] "$request" %status %bytes_sent'
_CLF_LINE = f'{_COMMON_LINE} "$http_referer" "$http_user_agent"'
_ENVOY_LINE = r'\[$start_time\] "$request" %status $response_flags {}%bytes_received %bytes_sent '
_ENVOY_LINE += '%duration %upstream_service_time "$http_x_forwarded_for" "$http_user_agent" '
_ENVOY_LINE += '"$request_id"(?: "$authority" "$upstream_host")?'
_AWS_LINE = "$time $elb $client $target %request_processing_time %target_processing_time "
_AWS_LINE += '%response_processing_time %status %target_status %{} %bytes_sent "$request"'
_AWS = f'{_ISO} lb 192.0.2.1:40 192.0.2.2:80 0.001 0.250 0.000 200 200 3 9 "GET /a HTTP/1.1" "curl"'
_DECIMAL = r"^\s*\d{1,6}[.,]\d+(?![\d.])"
# A spreadsheet or pandas may write a whole number as 250.0.
_FRACTION = r"\d[.,](\d{3}|\d*[1-9])"
_SUMMARY = "its rows are summaries of many requests; give a log with a row for each request"
_LIFETIMES = "its rows are the lifetimes of connections, not requests"
_NO_REQUEST = "a connection that sent no valid request"


def _llm(name: str, prompt: str, output: str, time: str, unit: str | None) -> Format:
    note = f"To count {prompt!r} too, give --size-column a weighted sum."
    row = Format(name, f"{time},{prompt},{output}\n0,900,250", output, None, time, note=note)
    return replace(row, marks=key(prompt), time_unit=unit, response=False, chatter=False)


def _exported(proxy: str, timers: str, sample: str, *args: Any, **more: Any) -> Format:
    """The log of a configuration that `bellroute export` wrote."""
    keeps = tuple(f"bellroute_{name}" for name in ("size", "scale", "pair", "server", "by", "held"))
    rest = 'length={} size={} scale={} pair="{}" server="{}" by={} held={}'
    sample = f"{_COMMON} {sample} " + rest.format("-", "0.2", "0,1", "7", "192.0.2.2:80", "live", 0)
    line = f"{_COMMON_LINE} {timers} " + rest.format(*(f"${n}" for n in ("content_length", *keeps)))
    row = replace(Format(f"bellroute-{proxy}", sample, *args, **more), line=f'[^"]*?{line}')
    held = {"bellroute_held": 1e9 / NANOSECONDS[row.unit or "s"]}
    return replace(row, keeps=keeps, backend="bellroute_server", before=held)


# fmt: off
NGINX = Format(
    "nginx", f"{_CLF} 0.250", "request_time|duration|response_time|upstream_response_time"
    "|upstream_header_time|upstream_connect_time", "s", "msec|time_iso8601|time_local", "end",
    "request_time|upstream_response_time msec|time_iso8601|time_local|remote_addr|body_bytes_sent"
    "|upstream_response_time|upstream_addr|request_uri|request_method|http_user_agent", _DECIMAL,
    time_unit="s", missing="-", backend="upstream_addr|upstream", upstream="upstream_response_time")
# Nothing in a line marks %D, so only --log-format gives this format.
APACHE = Format("apache", "", "duration_us|duration_ms|duration_s", None,
                "start_time|end_time|time_local", backend="BALANCER_WORKER_NAME")
HAPROXY = Format(
    "haproxy", "haproxy[4]: 192.0.2.1:40 [14/Mar/2025:09:00:00.029] web app/s1 0/0/1/249/250 200 9 "
    '- - ---- 1/1/0/0/0 0/0 "GET /a HTTP/1.1"', "active_time|Ta|total_time|Tt|session_duration|"
    "response_time|upstream_response_time|Tr|receive_time|queue_time|connect_time", "ms",
    "start_time",
    marks="termination_state|tsc|haproxy_timestamp|srv_queue|active_time|frontend_name",
    # A long line is cut short, within its request or the headers before it.
    line=r'[^",]*\[$start_time\] $frontend $backend/$server (?:\S+ )*?%receive_time/%queue_time/'
         r'%connect_time/%response_time/%active_time %status %bytes_sent (?:[^"]*"$request"?)?',
    backend="backend|backend_name server|server_name|upstream_addr", missing="-1",
    before={"receive_time": 1, "queue_time": 1, "connect_time": 1},
    skips=(Skip("request", "^<BADREQ>", _NO_REQUEST),))
GUNICORN = Format("gunicorn", f"{_CLF} 0.250000", "duration_s|duration_us|duration_ms", None,
                  "time_local", "end", line=_CLF_LINE + r" (?P<duration_s>\d+\.\d{6})\s*$",
                  note="The last field was taken for seconds. If it is not, give --log-format.")
_ENVOY = Format(
    "envoy", f'[{_ISO}] "GET /a HTTP/1.1" 200 - 0 9 250 249 "-" "curl" "7" "h" "192.0.2.2:80"',
    "duration|upstream_service_time", "ms", "start_time", line=_ENVOY_LINE.format(""), missing="-",
    marks="start_time response_flags|upstream_host|upstream_cluster", backend="upstream_host",
    skips=(Skip("request", "^- - -$", "a TCP connection's lifetime"),
           Skip("method", "^[A-Z]", "a TCP connection's lifetime", unless=True)))
_CADDY = Format(
    "caddy", '{"ts":1741942806.5,"logger":"http.log.access","request":{"uri":"/"},"duration":0.25}',
    "duration", "s", "ts", "end", "ts logger request.uri", r"^\d\.|\.\d{7}|[se]",
    backend="upstream",
    note="Bare durations were taken for seconds. For another duration_format, give --size-unit.",
    skips=(Skip("logger", r"^http\.log\.access", "not from the access log", unless=True),))
_LTSV = Format("ltsv", f"time:{_ISO}\tstatus:200\tsize:9\treqtime:0.250", "reqtime|apptime", "s",
               "msec|time", "end", "reqtime", _FRACTION, missing="-",
               backend="upstream_addr|upstream")
FORMATS = (
    Format("bellroute", "policy,pair_index,router,size,scheduled\nrandom,0,a,250,0.5", "size", None,
           "scheduled", marks="pair_index router policy", response=False, chatter=False),
    _llm("azure", "ContextTokens", "GeneratedTokens", "TIMESTAMP", None),
    _llm("vidur", "num_prefill_tokens", "num_decode_tokens", "arrived_at", "s"),
    _llm("mooncake", "input_length", "output_length", "timestamp", "ms"),
    _llm("burstgpt", "Request tokens", "Response tokens", "Timestamp", "s"),
    Format("vllm", '{"duration":9,"ttfts":[0.05],"itls":[[0.1,0.1]],"start_times":[591.1]}',
           "ttfts|itls", "s", "start_times", marks="ttfts itls", total="ttfts + itls",
           time_unit="s", skips=(Skip("errors", ".", "a request that failed, and has no times"),)),
    _LTSV,
    # Apache's whole numbers may be seconds (%T) or microseconds (%D).
    replace(_LTSV, sample=f"time:{_ISO}\treqtime:250", unit=ASK, stamp="start", written=""),
    Format("ltsv", f"time:{_ISO}\tsize:9\treqtime_microsec:250000", "reqtime_microsec", "us",
           "time", marks="reqtime_microsec"),
    _exported("nginx", "end=%msec rt=%request_time", "end=1741942800.279 rt=0.250",
              "request_time", "s", "msec", "end", time_unit="s"),
    _exported("haproxy", "start=%start_us ms=%active_time", "start=1741942800029000 ms=250",
              "active_time", "ms", "start_us", time_unit="us", missing="-1",
              skips=(Skip("start_us", "^-$", _NO_REQUEST),)),
    HAPROXY,
    NGINX,
    replace(_ENVOY, name="istio", marks="",
            line=_ENVOY_LINE.format('$details $termination "$failure" '),
            sample=f'[{_ISO}] "GET /a HTTP/1.1" 200 - via_upstream - "-" 0 9 250 249 "-" "c" "7"'),
    _ENVOY,
    Format("traefik", f'{_CLF} 1 "web@docker" "http://192.0.2.2" 250ms', "duration", "ms",
           "time_local", line=_CLF_LINE + ' %count "$route" "$server" %duration(?:ms)',
           backend="server"),
    Format("traefik", f'{{"Duration":250000000,"StartUTC":"{_ISO}"}}', "Duration|OriginDuration",
           "ns", "StartUTC|StartLocal|time", "end", "StartUTC|StartLocal|DownstreamStatus",
           backend="ServiceAddr", upstream="OriginDuration"),
    _CADDY,
    # Its duration_format may be ms or ns. Some seconds are below 10, or have nine decimals.
    replace(_CADDY, sample=_CADDY.sample.replace("0.25", "250"), unit=ASK, written="", note=None),
    Format("kong", '{"latencies":{"request":250},"started_at":1741942800029,"tries":[{"ip":"a"}]}',
           "latencies.request|latencies.proxy|latencies.kong", "ms", "started_at",
           marks="started_at", backend="tries.ip tries.port", upstream="latencies.proxy"),
    GUNICORN,
    replace(GUNICORN, name="rack", sample=f"{_COMMON} 0.2500",
            line=_COMMON_LINE + r" (?P<duration_s>\d+\.\d{4})\s*$"),
    Format("uwsgi", "[pid: 4|app: 0|req: 1/1] ::1 () {30 vars in 410 bytes} [Fri Mar 14 09:00:00 "
           "2025] GET /a => generated 9 bytes in 250 msecs (HTTP/1.1 200)", "duration", None,
           "start_time", line=r".*?\[pid: %pid\|.*? bytes\} \[$start_time\] $method $uri => "
           r"generated %bytes_sent bytes in (?P<duration>\d+ \w+) .*?\(\S+ %status\)"),
    Format("squid", "1741942800.279    250 ::1 TCP_MISS/200 9 GET http://h/ - HIER_DIRECT/::2 -",
           "duration", "ms", "msec", "end", backend="server", chatter=False,
           line=r"%msec %duration $client [A-Z_]+/%status %bytes $method $url \S+ \w+/$server",
           skips=(Skip("method", "^CONNECT$", "a tunnel's lifetime"),)),
    Format("postgres", "2025-03-14 09:00:00.279 UTC [5] LOG:  duration: 250.000 ms  statement: END",
           "duration", "ms", "time", "end", line=r"(?P<time>\d{4}-\S+ [\d:.]+(?: [-+\w]{3,5})?|"
           r'\d{10}\.\d{3})?(?:[^"]*?LOG: (?:\d+: )?|[^{].*?,")?duration: %duration ms(?: $step)?',
           skips=(Skip("step", "^(parse|bind|plan:)$", "a step of a statement"),)),
    Format("aws-alb", f'http {_AWS} - - arn "Root=1" "-" "-" 0 {_ISO} "forward"',
           "target_processing_time", "s", "request_creation_time", missing="-1", backend="target",
           # Unlike the Classic's, its received_bytes count the headers.
           line="(?P<type>https?|h2|grpcs|wss?) " + _AWS_LINE.format("request_length")
           + ' "$http_user_agent" $cipher $protocol $target_group "$trace_id" "$domain" '
           '"$certificate" $priority $request_creation_time', chatter=False,
           skips=(Skip("type", "^wss?$", "a WebSocket's lifetime"),)),
    Format("aws-elb", _AWS, "target_processing_time", "s", "time", missing="-1", backend="target",
           line=_AWS_LINE.format("bytes_received"), chatter=False,
           skips=(Skip("request", "^- - -", "a TCP connection"),)),
    Format("cloudfront", "#Fields: date time x-edge-location time-taken\n2025-03-14\t09:00:00\tFRA2"
           "\t0.250", "time-taken|time-to-first-byte", "s", "time", "end",
           "x-edge-location|x-edge-request-id|x-edge-result-type", missing="-"),
    # From version 10, Tomcat stamps the start, against the standard, and may write whole seconds.
    Format("tomcat", "#Fields: date time time-taken\n#Software: Apache Tomcat/10.1.60\n2025-03-14 "
           "09:00:00 0.250", "time-taken", "s", "time", marks="time-taken",
           software=r"Apache Tomcat/\d\d"),
    # The standard has seconds with a fraction. IIS writes whole milliseconds.
    Format("w3c", "#Fields: date time s-ip cs-method time-taken\n2025-03-14 09:00:00 ::1 GET 0.250",
           "time-taken", "s", "time", "end", "cs-method|cs-uri|cs-uri-stem|sc-status|s-ip|c-ip",
           _FRACTION),
    Format("iis", "#Fields: date time s-ip time-taken\n2025-03-14 09:00:00 ::1 250",
           "time-taken|TimeTakenMS", "ms", "time", "end", "s-ip|s-port|s-sitename|sc-win32-status"),
    Format("google-cloud", f'{{"httpRequest":{{"latency":"0.25s"}},"timestamp":"{_ISO}"}}',
           "httpRequest.latency", "s", "timestamp", marks="timestamp",
           backend="labels.instanceId|httpRequest.serverIp", program="resource.type"),
    Format("cloudflare", '{"EdgeStartTimestamp":1741942800029,"EdgeEndTimestamp":1741942800279}',
           "EdgeEndTimestamp", None, "EdgeStartTimestamp", marks="EdgeStartTimestamp",
           written=r"\d{13}|\.\d", total="EdgeEndTimestamp - EdgeStartTimestamp",
           backend="OriginIP"),
    # Stamps in whole seconds give no useful difference.
    Format("cloudflare", '{"EdgeStartTimestamp":1741942800,"OriginResponseDurationMs":250}',
           "OriginResponseDurationMs|EdgeTimeToFirstByteMs", "ms", "EdgeStartTimestamp",
           marks="EdgeStartTimestamp", backend="OriginIP"),
    Format("cloudflare", '{"EdgeStartTimestamp":1741942800,"OriginResponseTime":250000000}',
           "OriginResponseTime", "ns", "EdgeStartTimestamp", marks="EdgeStartTimestamp"),
    Format("opentelemetry", '{"resourceSpans":[{"scopeSpans":[{"spans":[{"traceId":"a","startTime'
           'UnixNano":"1741942800000000000","endTimeUnixNano":"1741942800250000000"}]}]}]}',
           "endTimeUnixNano", None, "startTimeUnixNano", marks="traceId startTimeUnixNano",
           total="endTimeUnixNano - startTimeUnixNano", trace="traceId"),
    Format("zipkin", '[{"traceId":"a","kind":"SERVER","id":"a","timestamp":1741942800029000,'
           '"duration":250000}]', "duration", "us", "timestamp", trace="traceId",
           marks="traceId id kind|parentId|localEndpoint.serviceName"),
    Format("jaeger", '{"data":[{"spans":[{"traceID":"a","operationName":"/a","startTime":'
           '1741942800029000,"duration":250000}]}]}', "duration", "us", "startTime",
           marks="traceID operationName startTime", written=r"^\d+$", trace="traceID"),
    Format("har", f'{{"log":{{"entries":[{{"startedDateTime":"{_ISO}","time":250}}]}}}}', "time",
           "ms", "startedDateTime", marks="startedDateTime", missing="-1", chatter=False),
    Format("jmeter", "timeStamp,elapsed,label\n1741942800900,250,Home", "elapsed|Latency|Connect",
           "ms", "timeStamp", marks="timeStamp elapsed label", time_unit="ms", parts="label",
           skips=(Skip("responseMessage", "^Number of samples in tr", "a transaction's total"),),
           chatter=False),
    Format("k6", "metric_name,timestamp,metric_value\nhttp_req_duration,1741942800,250",
           "metric_value|data.value", "ms", "timestamp|data.time", "end",
           "metric_name|metric timestamp|data.time", chatter=False,
           skips=(Skip("type", "^Metric$", "a metric's definition"),
                  Skip("metric_name|metric", "^(http|grpc)_req_duration$",
                       "another of k6's metrics", unless=True))),
    Format("vegeta", "1741942800029000000,200,250000000,0,9,,,,0,GET,http://h/,", "latency", "ns",
           "timestamp", marks="attack seq", chatter=False,
           line=r"(?P<timestamp>\d{19}),%status,%latency,%bytes_out,%bytes_in,.*,.*,"),
    Format("hey", "response-time,DNS+dialup,status-code,offset\n0.2500,0,200,0.029",
           "response-time|Response-delay", "s", "offset", marks="DNS+dialup", time_unit="s",
           chatter=False),
    Format("sacct", "JobID|Submit|Elapsed\n7|2025-03-14T09:04:04|00:00.250", "ElapsedRaw|Elapsed",
           "s", "Submit|Eligible|Start|End", response=False, chatter=False,
           marks="JobID|JobIDRaw Submit|State|Partition|JobName|ElapsedRaw",
           skips=(Skip("JobID|JobIDRaw", r"\.", "a step of a job"),
                  Skip("State", "^(PENDING|RUNNING|SUSPENDED)", "a job that has not ended"),
                  Skip("Start", "^(None|Unknown)$", "a job that never started"))),
    Format("swf", "; Version: 2.2\n 1 244 0 0.25 1 -1 -1 1 7200 -1 1 1 1 -1 1 -1 -1 -1",
           "run_time|cpu_time|requested_time", "s", "submit_time", time_unit="s", missing="-1",
           line="%job %submit_time %wait_time %run_time %processors %cpu_time %memory "
           "%requested_processors %requested_time %requested_memory %outcome %user %group %program "
           r"%queue %partition %preceding_job %think_time\s*$", response=False, chatter=False,
           skips=(Skip("outcome", "^[234]$", "a part of a job that has a row of its own"),)),
    Format("an HAProxy TCP log", "::1:40 [14/Mar/2025:09:00:00.029] db db/s1 0/0/250 9 -- 1/1/0",
           line=r'[^",]*\[$start_time\] \S+ \S+ %Tw/%Tc/%Tt ',
           refusal=f"{_LIFETIMES}; use `mode http` and `option httplog`"),
    Format("an AWS Network Load Balancer log", "tls 2.0 2025-03-14T09:00:00 net/a 1",
           line="tls %version $time net/", refusal=_LIFETIMES),
    Format("Locust's statistics", "Name,Requests/s,Failures/s,50%\nAggregated,41.5,0,110",
           marks="Requests/s Failures/s", refusal=_SUMMARY),
    Format("JMeter's summary", "Label,# Samples,Average,Throughput\nHome,9,250,4",
           marks="Samples Average Throughput", refusal=_SUMMARY),
    Format("vLLM's summary", '{"num_prompts":9,"completed":9,"duration":25}',
           marks="num_prompts completed duration", refusal=f"{_SUMMARY}, by --save-detailed"),
)
# fmt: on


def find(wanted: str, columns: Collection[str]) -> list[str]:
    """The columns that `a|b` names, in any case and spacing, or as other formats name them."""
    names = [each for name in wanted.split("|") for each in (name, *_ALIASES.get(name, "").split())]
    return [column for name in names if name for column in columns if key(column) == key(name)]


def recognise(table: Table) -> Format | None:
    """The format that a table's column names show. Only in LTSV do LTSV's names give a unit."""
    top = "\n".join(table.text.lines[:9]) if table.text else ""
    for row in FORMATS:
        marked = row.marks and all(find(mark, table.sample) for mark in row.marks.split())
        signed = not row.software or re.search(f"#Software: {row.software}", top)
        if marked and signed and (row.name != "ltsv" or table.syntax == "ltsv"):
            cells = (c for name in find(row.sizes, table.sample)[:1] for c in table.sample[name])
            if row.refusal or any(re.search(row.written, cell) for cell in cells):
                return row
    return None
