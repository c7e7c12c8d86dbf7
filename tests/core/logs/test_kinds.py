"""Each kind of log as several tools write it: wrapped, labelled, in spans, or described."""

# Lines of logs are easier to check unbroken.
# ruff: noqa: E501

import json
import re
from itertools import combinations

import numpy as np
import pytest

from bellroute import read_trace
from tests.core.logs.test_formats import CLF, LOGS, REQUESTS, assert_the_requests, written

CLF_LINE = written("{end_clf}").splitlines()[0]
ENDS = written("{end}").split()
# Each takes a line and the time at which it was written.
WRAPPERS = {
    "docker": lambda line, at: json.dumps({"log": f"{line}\n", "stream": "stdout", "time": at}),
    "docker, in parts": lambda line, at: "\n".join(
        json.dumps({"log": part, "time": at}) for part in ([line[:9], f"{line[9:]}\n"] if at == ENDS[0] else [f"{line}\n"])
    ),
    "journald": lambda line, at: json.dumps(
        {"MESSAGE": line, "_PID": "7", "__REALTIME_TIMESTAMP": str(np.datetime64(at[:-1], "us").astype(int))}
    ),
    "journald, in bytes": lambda line, at: json.dumps(
        {"MESSAGE": list(f"\x1b[0m{line}".encode()), "__REALTIME_TIMESTAMP": str(np.datetime64(at[:-1], "us").astype(int))}
    ),
    "vector": lambda line, at: json.dumps({"message": line, "timestamp": at, "host": "a"}),
    "cri": lambda line, at: f"{at} stdout F {line}",
    "cri, in parts": lambda line, at: f"{at} stdout P {line[:9]}\n{at} stdout F {line[9:]}",
    "kubectl": lambda line, at: f"[pod/web-7d9/nginx] {at} {line}",
    "timestamps": lambda line, at: f"{at} {line}",
    "compose": lambda line, at: f"\x1b[36mweb-1  | \x1b[0m{at} {line}",
    "syslog": lambda line, at: f"Mar  4 {at[11:19]} web1 app[7]: {line}",
    "rsyslog": lambda line, at: f"{at[:-1]}+00:00 web1 app: {line}",
    "rfc 5424": lambda line, at: f"<134>1 {at} web1 app 7 - - {line}",
}  # fmt: skip
INNER = {
    "nginx": written("{end_clf} {s}"),
    "no time of its own": written('192.0.2.1 "GET /a HTTP/1.1" 200 9 {s}'),
    "envoy": LOGS["envoy"].split("starting\n")[-1],
    "json": written('<"level":"info","duration_ms":{ms}>'),
}


def wrapped(wrapper, text):
    lines = zip(text.splitlines(), ENDS, strict=True)
    return "".join(f"{WRAPPERS[wrapper](line, at)}\n" for line, at in lines)


@pytest.mark.parametrize(
    ("wrapper", "inner"),
    [(wrapper, "no time of its own") for wrapper in WRAPPERS]
    + [(wrapper, inner) for wrapper in ("docker", "cri, in parts", "syslog") for inner in ("nginx", "envoy", "json")],
)  # fmt: skip
def test_a_wrapped_log_gives_the_same_requests(read, wrapper, inner):
    assert_the_requests(read(wrapped(wrapper, INNER[inner])))


@pytest.mark.parametrize("wrapper", ["docker", "cri", "syslog"])
def test_a_wrapped_log_in_many_blocks_with_the_users_own_layout(read, monkeypatch, wrapper):
    monkeypatch.setattr("bellroute.tables.text.FIRST_BLOCK", 100)
    monkeypatch.setattr("bellroute.tables.text.BLOCK", 20)
    text = wrapped(wrapper, written("GET|{s}"))
    assert_the_requests(read(text, log_format="GET|$request_time"))
    assert_the_requests(read(text, pattern=r"^\w+\|(?P<duration_s>\S+)"))


def test_a_bad_wrapped_line_is_named_by_its_line_in_the_file(refusal):
    text = wrapped("docker", INNER["nginx"].replace(" 7.000", ""))
    assert "line 3: the line lacks" in refusal(text)


PROGRAMS = INNER | {
    "postgres": written("{end_at:%F %T} UTC [5] LOG:  duration: {ms}.000 ms  statement: END"),
    "logfmt": written("ts={start} duration={ms}ms"),
    "uwsgi": written("[pid: 4|app: 0|req: 1/1] ::1 () {{30 vars in 410 bytes}} [{start_at:%c}] GET /a = generated 9 bytes in {ms} msecs (HTTP/1.1 200)").replace(" = ", " => "),
}  # fmt: skip


def composed(*services, prefix="{:9}| "):
    return "".join(prefix.format(name) + line for name, text in services for line in text.splitlines(True))  # fmt: skip


@pytest.mark.parametrize("pair", [*combinations(["nginx", "json", "postgres", "uwsgi", "logfmt"], 2)], ids=str)  # fmt: skip
def test_requests_in_another_format_are_not_taken_for_messages(refusal, pair):
    first, second = (PROGRAMS[name] for name in pair)
    for a, b in ((first, second * 2), (first * 2, second)):
        assert re.search(r"line \d+: the line", refusal(composed(("web-1", a), ("db-1", b))))


NAMING = [
    "{:9}| ",
    "[pod/shop-7d9/{}] ",
    "Mar 14 09:00:00 host {}[71]: ",
    "<190>1 2025-03-14T09:00:00Z host {} 71 - - ",
]


def test_two_programs_in_journalds_json_are_not_added_up(read, refusal):
    def journal(*names):
        lines = INNER["nginx"].splitlines()
        rows = ({"SYSLOG_IDENTIFIER": n, "MESSAGE": line} for n in names for line in lines)
        return "".join(json.dumps(row) + "\n" for row in rows)

    assert "has requests from 'gunicorn', 'nginx'" in refusal(journal("nginx", "gunicorn"))
    assert_the_requests(read(journal("nginx")))


@pytest.mark.parametrize("prefix", NAMING)
def test_two_programs_requests_are_not_added_up(read, refusal, monkeypatch, prefix):
    monkeypatch.setattr("bellroute.tables.text.FIRST_BLOCK", 300)
    monkeypatch.setattr("bellroute.tables.text.BLOCK", 300)
    text = composed(("edge-1", INNER["nginx"]), ("app-1", INNER["nginx"]), prefix=prefix)
    assert re.search(r"has requests from '(shop/)?app', '(shop/)?edge'", refusal(text))
    assert_the_requests(read(text, pattern=r"edge.*\[(?P<end>.*)\] .* (?P<duration_s>\S+)$"))


def test_a_level_is_not_a_program(read):
    lines = zip(["INFO", "WARN"] * 2, INNER["nginx"].splitlines(keepends=True), strict=True)
    assert_the_requests(read(composed(*lines, prefix="2025-03-14T09:00:00Z {}: ")))


def test_a_programs_own_time_is_read_behind_its_name(read):
    assert_the_requests(read(composed(("db-1", PROGRAMS["postgres"]))))


def test_replicas_are_one_program_and_others_may_write_messages(read):
    lines = INNER["nginx"].splitlines(keepends=True)
    trace = read(composed(("db-1", "ready in 5 ms\n"), *zip(["web-1", "web-2"] * 2, lines, strict=True)))  # fmt: skip
    assert_the_requests(trace)
    assert "Requests are from 'web'." in trace.notes


@pytest.mark.parametrize(
    "prefix", ["web-{}  | ", "[pod/web-7d9f8b6c5-x{}k2p/nginx] ", "Mar 14 09:00:00 host{} nginx: "]
)
def test_replicas_of_the_same_time_are_routers(read, prefix):
    def log(replicas):
        line = '::1 - - [14/Mar/2025:09:00:00 +0000] "GET / HTTP/1.1" 200 9 "-" "c" 0.100 {}.000\n'
        return "".join(prefix.format(n) + line.format(1741942800 + at) for at, n in enumerate(replicas))  # fmt: skip

    assert read(log([1, 2, 3] * 40)).proxies.tolist() == [0, 1, 2] * 40
    assert read(log([1] * 60 + [2] * 60)).proxies is None


def test_two_services_are_told_apart_by_their_pods_or_resources(refusal):
    pods = (("front-7d9f8b6c5-xkzqp", INNER["nginx"]), ("back-0", INNER["nginx"]))
    assert "'back/nginx', 'front/nginx'" in refusal(composed(*pods, prefix="[pod/{}/nginx] "))
    entry = '<"timestamp":"{start}","httpRequest":<"latency":"{s}s">,"resource":<"type":"%s">>'
    assert "'balancer', 'run'" in refusal(written(entry % "run" + "\n" + entry % "balancer"))


def test_a_constant_beside_the_request_time_is_a_setting(read):
    trace = read("".join(f"{CLF_LINE} 0.{100 + n} 30s\n" for n in range(30)))
    assert trace.sizes.mean() == pytest.approx(0.1145)


def test_caddys_fractions_that_may_be_milliseconds_need_a_unit(read, refusal):
    text = written('<"ts":"{end}","logger":"http.log.access","request":<"uri":"/">,"duration":{ms}.0>')  # fmt: skip
    assert "--size-unit" in refusal(text)
    assert_the_requests(read(text, size_unit="ms"))


def spans(text):
    return "[" + ",".join(written(text).splitlines()) + "]"


OTLP = '<"traceId":"t{n}","spanId":"%s","kind":%s,"startTimeUnixNano":"{start_unix}000000000","endTimeUnixNano":"%s">'
TOMCAT = "#Fields: date time s-ip cs-method cs(User-Agent) time-taken\n#Version: 2.0\n#Software: Apache Tomcat/%s\n"
KINDS = {
    "a unit after the number": written("{end_clf} {ms} ms"),
    "a unit in brackets": written("{end_clf} {ms}.000 (ms)"),
    "a unit before the number": written("{end_clf} ms: {ms}.000"),
    "a micro sign": written("{end_clf} {us}µs"),
    "labels set apart": written("{end_clf} upstream_response_time 0.001 msec {end_unix}.000 request_time {s}"),
    "a total beside the upstream's": written("{end_clf} upstream_time=2ms total={ms}ms"),
    "haproxy, JSON with its own keys": written('<"date":"{start}","frontend_name":"a","Tw":0,"Tr":1,"Ta":{ms}>'),
    "postgres, CSV": written('{end_at:%F %T} UTC,"u","db",1,LOG,00000,"duration: {ms}.000 ms  statement: END",,'),
    "postgres, Unix times": written("{end_unix}.000 [5] LOG:  duration: {ms}.000 ms  statement: END"),
    "a unit on the number": written("{end_clf} {us}us"),
    "a unit as the label": written("{end_clf} ms={ms}"),
    "a unit in the label": written("{end_clf} duration_ms={ms}.000 urt=0.001"),
    "a unit on nginx's label": written("{end_clf} rt={ms}ms"),
    "a unit in a short label": written("{end_clf} resp_ms={ms}"),
    "another timer beside nginx's": written("{end_clf} rt={s} cpu=5ms"),
    "iis, through pandas": written("{end},::1,{ms}.0", "time,s-ip,time-taken\n"),
    "a labelled time": written("{end_clf} time={ms}ms"),
    "seconds under another label": written("{end_clf} took={s}"),
    "one trailing decimal": written("{end_clf} {s}00"),
    "gunicorn": written("{end_clf} {s}000", "[2025-03-14 08:59:00 +0000] [7] [INFO] Booting\n"),
    "sinatra": written('::1 - - [{end_at:%d/%b/%Y %T}] "GET /a HTTP/1.1" 200 - {s}0'),
    "haproxy, cut short": LOGS["haproxy"].replace('HTTP/1.1"', "HT", 1).replace('y} "GET /a HTTP/1.1"', "", 1),
    "haproxy, JSON": written('<"time":"{start}","request_time":0,"upstream_response_time":1,"session_duration":{ms},"termination_state":"--">'),
    "tomcat 9": written("{end_at:%F %T} ::1 GET 'a b' {s}", TOMCAT % "9.0.70"),
    "tomcat 10": written("{start_at:%F %T} ::1 GET 'a b' {s}", TOMCAT % "10.1.60"),
    "tomcat 10, whole seconds": written("{start_at:%F %T} ::1 GET 'a b' {s:.1}", TOMCAT % "10.1.5"),
    "caddy, as strings": written('<"ts":"{end}","logger":"http.log.access","request":<"uri":"/">,"duration":"{ms}ms">'),
    "uwsgi, in micros": written("{{rss usage: 9 bytes/0MB}} [pid: 4|app: 0|req: 1/1] ::1 () {{30 vars in 410 bytes}} [{start_at:%c}] GET /a = generated 9 bytes in {us} micros via sendfile() (HTTP/1.1 200) 3 headers", "spawned uWSGI worker 1\n").replace(" = ", " => "),
    "postgres, prepared": written(
        "{end_at:%F %T} UTC:::1(40):a@b:[7]:LOG:  duration: 0.100 ms  bind a: SELECT 1\n"
        "{end_at:%F %T} UTC:::1(40):a@b:[7]:LOG:  duration: {ms}.000 ms  execute a: SELECT 1\n\tFROM b WHERE duration=9"
    ),
    "postgres, JSON": written('<"timestamp":"{end_at:%F %T} UTC","message":"duration: {ms}.000 ms  statement: END">'),
    "squid, with tunnels": written("{end_unix}.000 {ms} ::1 TCP_MISS/200 9 GET http://h/ - HIER_DIRECT/::2 -\n{end_unix}.000 99999 ::1 TCP_TUNNEL/200 9 CONNECT h:443 - HIER_DIRECT/::2 -"),
    "cloudflare, dates": written('<"ClientIP":3221225985,"EdgeStartTimestamp":"{start}","EdgeEndTimestamp":"{end}">'),
    "google cloud, with other entries": written('<"timestamp":"{start}","textPayload":"hello">\n<"timestamp":"{start}","httpRequest":<"latency":"{s}s">>'),
    "protobuf's duration": written('<"start":<"seconds":"{start_unix}">,"duration":<"seconds":"{s:.1}">>'),
    "rust's duration": written('<"start":"{start}","elapsed":<"secs":{s:.1},"nanos":0>>'),
    "opentelemetry, a line each": written('<"resourceSpans":[<"scopeSpans":[<"spans":[' + OTLP % ("a", 2, "{end_unix}000000000") + "," + OTLP % ("b", 3, "{start_unix}500000000") + "]>]>]>"),
    "zipkin, two services": spans('[<"traceId":"t{n}","id":"b","parentId":"a","kind":"SERVER","timestamp":{start_unix}000100,"duration":9>,<"traceId":"t{n}","id":"a","kind":"SERVER","timestamp":{start_unix}000000,"duration":{us}>]'),
    "jaeger": '{"data":' + spans('<"spans":[<"traceID":"t{n}","operationName":"a","startTime":{start_unix}000000,"duration":{us}>,<"traceID":"t{n}","operationName":"b","startTime":{start_unix}000100,"duration":9>]>') + "}",
    "spans in CSV": written("t{n},a,,{start},{ms}\nt{n},b,a,{start},1", "trace_id,span_id,parent_span_id,start_time,duration_ms\n"),
    "records by id": "{" + ",".join(written('"r{n}":<"start":"{start}","duration_ms":{ms}>').splitlines()) + "}",
    "pandas, split": '{"columns":["start","duration_ms"],"index":[0,1,2,3],"data":' + spans('["{start}",{ms}]') + "}",
    "a simulator's records": written("{offset},3,{offset},{s}", "arrival_time_s,queue_length,service_start_date,service_time_s\n"),
}  # fmt: skip


@pytest.mark.parametrize("name", KINDS)
def test_other_tools_files_give_the_same_requests(read, name):
    assert_the_requests(read(KINDS[name]))


def test_a_convention_is_noted_and_a_whole_number_has_no_unit(read, refusal):
    for name in ("one trailing decimal", "gunicorn", "sinatra"):
        assert "seconds" in " ".join(read(KINDS[name]).notes)
    assert read(written("{end_clf} rt={ms}")).size_unit is None
    assert "field10='1000'" in refusal(written("{end_clf} {ms}"))


@pytest.mark.parametrize(
    ("log_format", "line"),
    [
        ("[%{%d/%b/%Y %T}t.%{msec_frac}t %{%z}t] %D", "[14/Mar/2025 09:00:0{} +0000] 9"),
        ("%{sec}t.%{msec_frac}t %D", "174194280{} 9"),
        ("%{sec}t %D %{msec_frac}t", "174194280{0:.1} 9 {0[2]}50"),
    ],
)
def test_apaches_fraction_of_a_second_is_kept(read, log_format, line):
    text = "".join(line.format(second) + "\n" for second in ("0.250", "1.750"))
    assert read(text, log_format=log_format).times_s.tolist() == [0, 1.5]


def test_only_the_classic_load_balancers_received_bytes_are_the_body(read, refusal):
    assert set(read(LOGS["aws-elb"], fields=["content_length"]).fields["content_length"]) == {"3"}
    assert "content_length" in refusal(LOGS["aws-alb"], fields=["content_length"])
    assert set(read(LOGS["aws-alb"], fields=["request_length"]).fields["request_length"]) == {"3"}


@pytest.mark.parametrize(
    ("first", "second"),
    [("Dec 31 23:59:59", "Jan  1 00:00:00"), ("Feb 28 23:59:59", "Mar  1 00:00:00"), ("Feb 29 23:59:59", "Mar 1 00:00:00")],
)  # fmt: skip
def test_dates_with_no_year(read, first, second):
    assert read(f"time,size\n{first},1\n{second},2\n").times_s.tolist() == [0, 1]


@pytest.mark.parametrize(
    "line", ["{start_at:%F %T},000 INFO GET /a took {ms} ms", "{start} | 200 OK |  {s}s | GET /a"]
)
def test_an_unknown_log_is_refused_with_a_pattern_that_reads_it(read, refusal, line):
    pattern = refusal(written(line)).partition("--pattern ")[2].strip("'")
    assert_the_requests(read(written(line), pattern=pattern))


def test_a_name_in_windows_1252_keeps_its_unit(read):
    trace = read("Ort;Dauer (µs)\nKöln;12,5\n".encode("cp1252"), size_column="Dauer (µs)")
    assert (trace.sizes.tolist(), trace.size_unit) == ([12.5], "us")


def test_an_exported_log_gives_the_time_after_the_hold(read):
    line = '::1 - - [{start_local}] "GET /a HTTP/1.1" 200 9 start={start_unix}000000 ms={ms} length=- size= scale=0,1 pair="-" server="%s" by=live held=0.01'
    assert read(written(line % "a:1")).upstream[0] == 6990
    assert read(written(line % "-:-")).backends is None


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [(r"(?P<a>\d", "unclosed group"), (r"(\d)", "named groups"), (r"(?P<a>\d)\1", "backreferences"), ("(?P<a>z)", "no line fits")],
)  # fmt: skip
def test_a_bad_pattern(refusal, pattern, cause):
    assert cause in refusal("took 12\n", pattern=pattern)


def test_a_pattern_cannot_backtrack_without_end(read):
    # A backtracking engine would need 2^5000 steps for the first line.
    assert read("a" * 5000 + "!\na 7\n", pattern=r"^(a+)+ (?P<size>\d)").sizes.tolist() == [7]


@pytest.mark.parametrize(
    ("text", "servers", "upstream"),
    [
        (written('{end_clf} rt={s} urt="0.1, 0.500" ua="a:80, b:80"'), ("b:80",), 0.5),
        (LOGS["nginx, ingress"], ("192.0.2.9:80",), 0.004),
        (LOGS["haproxy"], ("a/s1",), 6999),
        (LOGS["envoy"], ("192.0.2.9:80",), None),
        (LOGS["aws-alb"], ("192.0.2.2:80",), None),
        (written('<"latencies":<"request":{ms},"proxy":5>,"started_at":{start_unix}000,"tries":[<"ip":"a","port":1>,<"ip":"b","port":2>]>'), ("b/2",), 5),
        (written("{start},{ms},w1", "time,duration_ms,backend\n"), ("w1",), None),
        (written('{end_clf} rt={s} ua="curl/8.1"'), (), None),
    ],
    ids=["nginx", "ingress", "haproxy", "envoy", "alb", "kong", "csv", "a user agent"],
)  # fmt: skip
def test_backends(read, text, servers, upstream):
    trace = read(text)
    assert (trace.backend_names, trace.backends is None) == (servers, not servers)
    assert (trace.upstream if trace.upstream is None else trace.upstream[0]) == upstream
    assert len(trace.sizes) == len(REQUESTS)


def test_a_request_that_no_backend_answered(read):
    line = CLF.format("14/Mar/2025:09:00:00 +0000") + " rt=0.100 ua={}\n"
    trace = read("".join(map(line.format, ["b:80", "-", "a:80", "app"])))
    assert (trace.backend_names, trace.backends.tolist()) == (("a:80", "b:80"), [1, -1, 0, -1])


def test_files_of_the_same_time_are_proxies_and_rotated_ones_are_one(tmp_path):
    files = {"a.1": range(0, 150, 3), "a": range(150, 300, 3), "b": range(1, 300, 3)}
    files["c"] = range(2, 300, 3)
    for name, times in files.items():
        (tmp_path / name).write_text("time_ms,size\n" + "".join(f"{at},1\n" for at in times))
    trace = read_trace([tmp_path / name for name in files])
    assert (trace.proxies.tolist(), trace.resolution_s) == ([0, 1, 2] * 100, 0.001)
    assert read_trace([tmp_path / "a", tmp_path / "a.1"]).proxies is None
