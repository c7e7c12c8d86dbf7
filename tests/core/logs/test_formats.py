"""One workload, written as each program writes it, gives the same requests."""

# Lines of logs are easier to check unbroken.
# ruff: noqa: E501, UP031

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from bellroute.logs.formats import ASK, FORMATS

# Arrivals and durations in ms. Every request starts and ends on a whole second, so that coarse
# stamps lose nothing, and they end in another order than they start.
REQUESTS = [(0, 7000), (2000, 1000), (3000, 3000), (9000, 2000)]
ZERO = datetime(2025, 3, 14, 9, tzinfo=UTC)
CLF = '192.0.2.1 - - [{}] "GET /a HTTP/1.1" 200 900 "-" "demo (a; b)"'
ENVOY = '[{start}] "GET /a HTTP/1.1" 200 - %s0 9 {ms} 1 "-" "demo" "id{n}" "shop" "192.0.2.9:80"'
AWS = 'lb 192.0.2.1:40 192.0.2.2:80 0.001 {s} 0.002 200 200 3 9 "GET http://a/ HTTP/1.1" "demo" - -'
APACHE = '%h %l %u %t "%r" %>s %b "%{Referer}i" "%{User-Agent}i" %D'
JMETER = "timeStamp,elapsed,label,responseCode,responseMessage,Latency\n"


def written(line, top=""):
    rows = []
    for n, (at, ms) in enumerate(sorted(REQUESTS, key=sum)):
        cells = {"n": n, "ms": ms, "s": f"{ms / 1e3:.3f}", "us": ms * 1000, "ns": ms * 10**6}
        for name, offset in (("start", at), ("end", at + ms)):
            time = ZERO + timedelta(milliseconds=offset)
            cells[name] = f"{time:%Y-%m-%dT%H:%M:%S}.000Z"
            cells[f"{name}_at"] = time
            cells[f"{name}_unix"] = int(time.timestamp())
            cells[f"{name}_local"] = f"{time:%d/%b/%Y:%H:%M:%S %z}"
            cells[f"{name}_clf"] = CLF.format(cells[f"{name}_local"])
        rows.append(line.replace("<", "{{").replace(">", "}}").format(**cells, offset=at / 1e3))
    return top + "\n".join(rows) + "\n"


LOGS = {
    "nginx": written("{end_clf} {s}", "2025/03/14 08:59:00 [notice] 1#1: start worker process\n"),
    "nginx, $msec first": written("{end_unix}.000 {start_clf} {s}"),
    "nginx, $msec for the date": written('192.0.2.1 {end_unix}.000 "GET /a HTTP/2.0" 200 9 {s}'),
    "nginx, upstream first": written("{end_clf} 0.001, {s} {s}"),
    "nginx, labels": written('{end_clf} urt="0.001 : 0.002" rt={s} uct="-"'),
    "nginx, ingress": written("{end_clf} 512 {s} [a-b-80] [] 192.0.2.9:80 900 0.004 200 ab{n}"),
    "nginx, JSON": written('<"time":"{end}","remote_addr":"::1","request_time":"{s}","size":9>'),
    "nginx, JSON with a start": written('<"start":"{start}","request_time":{s},"request_uri":"/">'),
    "nginx, renamed": written('<"ts":"{end}","duration":{s},"upstream_response_time":"0.001">'),
    "haproxy": written(
        "Mar 14 09:00:00 lb haproxy[4]: 192.0.2.1:40 [{start_at:%d/%b/%Y:%H:%M:%S}.000] web~ a/s1 "
        '0/0/1/5/{ms} 200 9 - - ---- 1/1/0/0/0 0/0 <shop|x y> "GET /a HTTP/1.1"',
        "Mar 14 08:59:00 lb haproxy[4]: Proxy web started.\n",
    ),
    "envoy": written(ENVOY % "", "[2025-03-14 08:59:00.000][1][info][main] starting\n" * 300),
    "envoy, JSON": written('<"start_time":"{start}","duration":{ms},"response_flags":"-">'),
    "istio": written(ENVOY % 'via_upstream - "-" ' + " inbound|80|| - a:80 b:40 - default"),
    "traefik": written('{start_clf} {n} "web@docker" "http://192.0.2.2" {ms}ms'),
    "traefik, JSON": written(
        '<"Duration":{ns},"OriginDuration":5,"StartUTC":"{start}","time":"{end}">',
        'time="2025-03-14T08:59:00Z" level=info msg="Configuration loaded"\n',
    ),
    "traefik, JSON without a start": written('<"Duration":{ns},"DownstreamStatus":200,"time":"{end}">'),
    "caddy": written(
        '<"ts":{end_unix}.0,"logger":"http.log.access.log0","request":<"uri":"/a">,"duration":{s},'
        '"size":9>',
        '{"ts":1741942700.1,"msg":"serving"}\n{"ts":1741942700.2,"logger":"tls","duration":9}\n',
    ),
    "aws-elb": written("{start} " + AWS),
    "aws-alb": written("h2 {end} " + AWS + ' arn "Root=1" "-" "-" 0 {start} "forward" "-" "-"'),
    "cloudfront": written(
        "{end_at:%Y-%m-%d\t%H:%M:%S}\tFRA2\t200\t{s}",
        "#Version: 1.0\n#Fields: date time x-edge-location sc-status time-taken\n",
    ),
    "iis": written(
        "#Fields: date time s-ip time-taken sc-bytes\n{end_at:%Y-%m-%d %H:%M:%S} ::1 {ms} 9\n"
        "#Fields: date time s-ip sc-bytes time-taken",
        "#Software: Microsoft Internet Information Services 10.0\n"
        "#Fields: date time s-ip sc-bytes time-taken\n",
    ),
    "ltsv": written("time:[{end_local}]\tsize:9\treqtime:{s}\tapptime:0.001"),
    "ltsv, Apache": written("time:[{start_local}]\tsize:9\treqtime_microsec:{us}"),
    "logfmt": written('ts={start} msg="took duration=1ms" duration={ms}ms', "level=info msg=up\n"),
    "har": '{"log":{"pages":[{"id":"a"}],"entries":[%s]}}'
    % ",".join(written('<"startedDateTime":"{start}","time":{ms},"timings":<"wait":1>>').split()),
    "jmeter, transactions": written(
        "{start_unix}000,{ms},a,200,OK,1\n"
        '{start_unix}000,9{ms},all,200,"Number of samples in transaction : 1, failing : 0",1',
        JMETER,
    ),
    "jmeter, sub-samples": written(
        "{start_unix}000,9{ms},a,200,OK,1\n{start_unix}000,{ms},a-0,200,OK,1", JMETER
    ),
    "k6": written(
        "http_reqs,{end_unix},1\nhttp_req_duration,{end_unix},{ms}.000000",
        "metric_name,timestamp,metric_value\n",
    ),
    "k6, JSON": written(
        '<"metric":"vus","type":"Point","data":<"time":"{end}","value":5>>\n'
        '<"metric":"http_req_duration","type":"Point","data":<"time":"{end}","value":{ms}>>',
        '{"type":"Metric","data":{"name":"http_req_duration"},"metric":"http_req_duration"}\n',
    ),
    "vegeta": written("{start_unix}000000000,200,{ns},0,9,,,,{n},GET,http://a/,"),
    "vegeta, JSON": written('<"attack":"","seq":{n},"timestamp":"{start}","latency":{ns}>'),
    "hey": written("{s},0.001,200,{offset}", "response-time,DNS+dialup,status-code,offset\n"),
    "sacct": written(
        "7{n}|{start_at:%FT%T}|00:00:0{s:.1}|COMPLETED\n7{n}.batch|{end_at:%FT%T}|00:00:09|COMPLETED",
        "JobID|Submit|Elapsed|State\n9|2025-03-14T09:00:00|00:00:00|PENDING\n",
    ),
    "sacct, fixed columns": written(
        "7{n}     {start_at:%FT%T}   00:00:0{s:.1} ",
        "JobID               Submit    Elapsed \n------ ------------------- ---------- \n",
    ),
    "swf": written(
        " {n} {offset:.0f} 5 {s:.1} 1 -1 -1 1 7200 -1 1 1 1 -1 1 -1 -1 -1",
        "; Version: 2.2\n 9 1 -1 -1 1 -1 -1 1 7200 -1 5 1 1 -1 1 -1 -1 -1\n",
    ),
    "csv, stamped at the end": written("{end},{ms}ms", "finished_at,duration\n"),
    "csv, three times": written("{end},{start},{end},{s}", "finish_time,submission_time,start,run_time_s\n"),
}  # fmt: skip


def assert_the_requests(trace):
    assert trace.times_s.tolist() == [at / 1e3 for at, _ in REQUESTS]
    assert trace.sizes * trace.seconds_per_unit == pytest.approx([ms / 1e3 for _, ms in REQUESTS])


@pytest.mark.parametrize("name", LOGS)
def test_every_format_gives_the_same_requests(read, name):
    trace = read(LOGS[name])
    assert trace.format == name.partition(",")[0]
    assert_the_requests(trace)


@pytest.mark.parametrize("name", ["nginx", "haproxy", "iis", "logfmt"])
def test_a_log_copied_from_a_terminal_or_a_page(read, name):
    lines = LOGS[name].replace(" ", "\xa0").splitlines()
    assert_the_requests(read("".join(f"\x1b[32m{line}\x1b[0m\n" for line in lines)))


def test_another_programs_request_time_is_not_taken_for_nginxs(read):
    assert read("request_time,request_uri\n120,/\n").seconds_per_unit is None
    trace = read("request_time,request_uri,duration_ms\n2025-03-14 09:00:00,/,120\n")
    assert (trace.format, trace.size_column) == ("csv", "duration_ms")


def test_dates_that_a_spreadsheet_made_days(read):
    trace = read("JobID,Submit,Elapsed\n7,45730.25,00:01:00\n8,45730.5,00:02:00\n")
    assert trace.times_s.tolist() == [0, 6 * 3600]


@pytest.mark.parametrize("row", FORMATS, ids=lambda row: row.name)
def test_every_declared_sample_is_read_as_its_own_format(read, refusal, row):
    if row.refusal:
        assert f"is {row.name}, and {row.refusal}" in refusal(row.sample)
        return
    if row.unit == ASK:
        assert "--size-unit" in refusal(row.sample)
    trace = read(row.sample, need_times=True, size_unit="ms" if row.unit == ASK else None)
    assert trace.format == row.name
    assert trace.sizes * (trace.seconds_per_unit or 1e-3) == pytest.approx([0.25])


@pytest.mark.parametrize(
    ("log_format", "line"),
    [
        ("$msec|$request|$request_time", "{end_unix}.000|GET /a HTTP/1.1|{s}"),
        (
            "log_format main escape=json '$time_local $request_length '\n  '${request_time}s';",
            "{end_local} 512 {s}s",
        ),
        ('[$time_local] "$request" $upstream_response_time $request_time', '[{end_local}] "GET / x" 0.1, - {s}'),
        (r'LogFormat "%h %t \"%r\" %>s %{ms}T %I" timed', '::1 [{start_local}] "GET /" 200 {ms} 51200'),
        ("%{end:msec}t %D", "{end_unix}000 {us}"),
        ("%{%Y-%m-%d %H:%M:%S}t %D", "{start_at:%F %T} {us}"),
        ('log-format "%ci [%tr] %Ta %hr %hs %{+Q}r"', 'haproxy[4]: ::1 [{start_at:%d/%b/%Y:%T}.000] {ms} "GET /"'),
        (r"[%tr]\ %ci:%cp\ %Ta", "[{start_at:%d/%b/%Y:%T}.000] ::1:80 {ms}"),
        ('%(h)s %(t)s "%(r)s" %({x-id}i)s %(M)s', '::1 [{end_local}] "GET / HTTP/1.1" 7 {ms}'),
    ],
)  # fmt: skip
def test_the_users_own_format(read, log_format, line):
    assert_the_requests(read(written(line), log_format=log_format))


def test_a_format_that_does_not_fit_is_refused(refusal):
    assert "no line fits --log-format" in refusal(LOGS["nginx"], log_format="$msec;$request_time")
    assert "single quotes" in refusal(LOGS["nginx"], log_format=" - [] ")


def test_a_last_whole_number_is_not_taken_for_microseconds(read, refusal):
    text = written("{start_clf} {us}")
    assert "--log-format" in refusal(text)
    assert_the_requests(trace := read(text, log_format=APACHE, fields=["request_uri"]))
    assert (trace.format, set(trace.fields["request_uri"])) == ("apache", {"/a"})
    text = written("{start_clf} {s:.1}")
    assert (
        "--size-column 'field10' --size-unit us (or s, ms, ns), or give the server's format"
        in refusal(text)
    )
    assert_the_requests(read(text, log_format='%h %l %u %t "%r" %>s %b "%{A}i" "%{B}i" %T'))
    assert read(text, size_column="field10").sizes.sum() == 13


@pytest.mark.parametrize("name", ["nginx", "haproxy", "envoy", "istio", "traefik"])
def test_fields_are_reached_by_nginxs_names(read, name):
    fields = read(LOGS[name], fields=["request_method", "request_uri", "status"]).fields
    assert [set(cells) for cells in fields.values()] == [{"GET"}, {"/a"}, {"200"}]


@pytest.mark.parametrize("name", ["nginx", "haproxy"])
def test_labelled_fields_are_sorted_with_their_rows(read, name):
    top, *lines = LOGS[name].splitlines()
    text = top + "".join(f"\n{line} chosen={n}" for n, line in enumerate(lines))
    assert read(text, fields=["chosen"]).fields["chosen"].tolist() == ["2", "0", "1", "3"]


@pytest.mark.parametrize("lists", [1, 3])
def test_an_unquoted_list_of_upstream_times_is_one_field(read, lists):
    times = ["0.501"] * (4 - lists) + ["0.000, 0.100 : 0.200"] * lists
    text = "".join(f"{CLF.format('14/Mar/2025:09:00:00 +0000')} {t} 0.500\n" for t in times)
    assert read(text).sizes.tolist() == [0.5] * 4


def test_upstream_times_are_summed_and_their_absence_is_counted(read):
    times = ["0.100", "0.100, 0.200", "-", "0.100, - : 0.300"]
    text = "".join(
        f'{CLF.format("14/Mar/2025:09:00:00 +0000")} rt=0.500 urt="{t}"\n' for t in times
    )
    trace = read(text, size_column="upstream_response_time")
    assert trace.sizes == pytest.approx([0.1, 0.3, 0.4])
    assert trace.notes[-1].startswith("Left out 1 row, at line 3: 'upstream_response_time' is -")


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("envoy", "Left out 300 rows, first at line 1: a message, not a request."),
        ("k6", "Left out 4 rows, first at line 2: another of k6's metrics."),
        ("sacct", "Left out 4 rows, first at line 4: a step of a job."),
        ("jmeter, transactions", "Left out 4 rows, first at line 3: a transaction's total."),
    ],
)
def test_rows_that_are_not_requests_are_counted(read, name, note):
    assert note in read(LOGS[name]).notes


@pytest.mark.parametrize(
    "name",
    [
        "nginx",
        "nginx, labels",
        "haproxy",
        "caddy",
        "iis",
        "logfmt",
        "jmeter, sub-samples",
        "k6, JSON",
        "sacct",
    ],
)
def test_a_log_of_many_blocks_reads_as_one_block_does(read, monkeypatch, name):
    whole = read(text := LOGS[name] + LOGS[name][-700:].partition("\n")[2] * 3, skip_bad_rows=True)
    monkeypatch.setattr("bellroute.tables.text.FIRST_BLOCK", len(LOGS[name]) - 1)
    monkeypatch.setattr("bellroute.tables.text.BLOCK", 200)
    parts = read(text, skip_bad_rows=True)
    assert np.array_equal(parts.sizes, whole.sizes)
    assert np.array_equal(parts.times_s, whole.times_s)
    assert parts.notes == whole.notes
