"""From an access log to a running proxy, and from that proxy's log back to advice."""

import shlex
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from typer.testing import CliRunner

from bellroute import InputError, advise, read_trace
from bellroute.logs.backends import infer
from bellroute.proxies.export import CONFIGS
from bellroute.proxies.fit import fields_for, fit_sizes
from bellroute.proxies.observed import estimates_s, observe
from bellroute.proxies.size_from import SizeFrom
from bellroute.studies.advice.result import Advice
from bellroute_cli.main import app
from tests.proxies.programs import both, check, running, strategy

ROUTES = {"GET /users/{}": 0.01, "GET /users/me": 0.03, "POST /reports/{}/render": 0.4}
START = 1741942800


def line(end, request, rest):
    stamp = f"{datetime.fromtimestamp(end, UTC):%d/%b/%Y:%H:%M:%S %z}"
    return f'::1 - - [{stamp}] "{request} HTTP/1.1" 200 9 {rest}\n'


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """A request takes 5 ms and 2 µs a byte, and each route has bodies of about one length."""
    rng, lines, time = np.random.default_rng(0), [], START
    for number in range(2000):
        route = rng.choice(list(ROUTES), p=(0.7, 0.2, 0.1))
        length = int((ROUTES[route] - 0.005) / 2e-6 * rng.uniform(0.9, 1.1)) * (number > 0)
        took, time = 0.005 + 2e-6 * length, time + rng.exponential(0.04)
        rest = f'"-" "curl" {time + took:.3f} rt={took:.3f} request_length={length + 300}'
        lines.append(line(time + took, f"{route.format(number)}?n={number}", rest))
    (file := tmp_path_factory.mktemp("log") / "access.log").write_text("".join(lines))
    return file


def fitted(log, form):
    trace = read_trace(log, fields=fields_for(form)[-1])
    fit, estimates = fit_sizes(trace, form)
    assert estimates.mean() == pytest.approx(1)
    return fit.times(trace.sizes.mean())


def test_a_line_through_the_bodys_length_is_found(log):
    fit = fitted(log, "body")
    assert (fit.size_from.base_s, fit.size_from.per_unit_s) == pytest.approx((0.005, 2e-6), 0.01)
    assert fit.r_squared > 0.999 and "$request_length" in fit.notes[0]


def test_a_table_is_found_with_its_ids_made_general(log):
    fit = fitted(log, "table")
    found = {f"{route.method} {route.path}": route.seconds for route in fit.size_from.routes}
    assert found == pytest.approx({k.format("*"): size for k, size in ROUTES.items()}, 0.03)
    assert next(iter(found)) == "GET /users/me"
    assert 0.98 < fit.r_squared < 0.999


@pytest.mark.parametrize("form", ["body", "table"])
def test_what_does_not_predict_is_reported_so(tmp_path, form):
    rng = np.random.default_rng(1)
    rows = [f"GET,/r{n % 30},{rng.integers(999)},{rng.exponential()}\n" for n in range(1000)]
    (file := tmp_path / "log.csv").write_text("method,path,content_length,size\n" + "".join(rows))
    trace = read_trace(file, fields=fields_for(form)[0])
    assert -0.2 < fit_sizes(trace, form)[0].r_squared < 0.01


def test_a_log_that_cannot_be_fitted_says_why(tmp_path):
    (file := tmp_path / "log.csv").write_text("size,same,text\n" + "1,5,x\n" * 50)
    causes = {
        "body": "needs content_length or request_length",
        "table": "needs request_method and request_uri",
        "body:same": "does not vary",
        "body:text": "not a number of bytes",
        "header:X": "body, body:COLUMN or table",
    }
    for form, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            advise(
                read_trace(file, size_column="size") if form == "header:X" else file, size_from=form
            )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "fleet"),
    [("body", "--servers 8 --slots 4 --speeds 1,1,1,1,2,2,1,0.5 --load 0.7"), ("table", "")],
)
def test_the_printed_command_exports_the_advice_on_fitted_sizes(log, tmp_path, form, fleet):
    flags = ["--size-from", form, *fleet.split(), "--pairs", "1000", "--out", str(tmp_path)]
    CliRunner().invoke(app, ["advise", str(log), *flags], catch_exceptions=False)
    advice = Advice.read(tmp_path / "advice.json")
    assert advice.workload.estimate_correlation > 0.98
    assert "of their variance" in str(advice)
    words = shlex.split(advice.commands[-1][1])
    given = SizeFrom.parse(words[words.index("--size-from") + 1])
    seconds = (
        given.routes[-1].seconds if form == "table" else given.base_s + given.per_unit_s * 197_500
    )
    # Sizes are on the strategy's scale, which leaves out the waits that the model explains.
    scale = advice.strategy.mean_service_ms / 1e3 / read_trace(log).sizes.mean()
    assert seconds == pytest.approx(0.4 * scale, 0.03)
    for proxy, config in CONFIGS.items():
        CliRunner().invoke(app, ["export", proxy, *words[3:]], catch_exceptions=False)
        check(proxy, tmp_path / "nginx" / config)


def exported(file, rows):
    """Each row has an arrival, an end, a wait for the clock, a pair and a backend."""
    form = 'end={}.000 rt={}.000 length=- size=2 scale=0.5,2 pair="{}" server="{}" by=live held={}'
    lines = (
        line(START + end, "GET /", form.format(START + end, end - at, pair, server, held))
        for at, end, held, pair, server in rows
    )
    file.write_text("".join(lines).replace(".000 rt", ".001 rt"))
    return file


def test_waits_are_worked_out_from_the_order_of_a_backends_requests(tmp_path):
    # The true waits are 0, 0, 2, 1 and 1.
    one, two, retried = "10.0.0.1:80", "10.0.0.2:80", "10.0.0.9:80, 10.0.0.1:80"
    rows = [(0, 3, 0, 1, one), (0, 1, 0, 1, two), (1, 4, 0, 2, one), (3, 6, 0, 2, retried)]
    log = read_trace(exported(tmp_path / "access.log", [*rows, (8, 10, 1, 1, one)]))
    log = replace(log, resolution_s=0.001)
    seen = observe(infer(log, "fcfs"))
    assert (seen.pairs, seen.split, seen.estimate_ms) == (2, 0.5, 4500)
    assert seen.servers == {one: 4, two: 1}
    assert (seen.response_ms, seen.wait_ms) == pytest.approx((2400, 800))
    assert observe(infer(log, "fcfs", 2)).wait_ms == pytest.approx(200)
    assert observe(infer(log)).wait_ms is None


def test_a_backend_with_an_address_on_each_network_is_known_by_its_port(tmp_path):
    logs = [
        exported(
            tmp_path / f"{net}.log",
            [
                (5 * n + net, 5 * n + 2 + net, 0, n, f"10.0.{net}.1:{80 + at}")
                for n, at in enumerate(ports)
            ],
        )
        for net, ports in enumerate([(0, 1, 0, 1), (0, 0, 1, 1)])
    ]
    seen = observe(infer(read_trace(logs)))
    assert (seen.split, seen.servers) == (0.5, {"port 80": 4, "port 81": 4})


def test_a_native_proxys_log_is_read_back(proxy, backends, tmp_path):
    scaled, addresses = SizeFrom.parse("header:X-Tokens:0.001,0.002"), backends.addresses[:2]
    with running(proxy, strategy("size-interval"), tmp_path, addresses, size_from=scaled) as front:
        for tokens in (1, 30, "odd"):
            front.ask('/"a"\\?b={c}', x_tokens=tokens, x_pair_index='1" by=x \\')
        # A log in which every request took 0 ms is refused.
        front.ask("/slow")
        trace = read_trace(front.whole_log())
    assert trace.format == f"bellroute-{proxy}"
    assert sorted(estimates_s(trace)) == pytest.approx([0.003, 0.005, 0.005, 0.061])
    seen = observe(infer(trace))
    assert (seen.decided_by, seen.pairs) == ({"proxy": 4}, 1)
    assert seen.servers.keys() == set(addresses) and sum(seen.servers.values()) == 4


@pytest.mark.slow
def test_advise_shows_the_split_that_two_proxies_got(proxy, shared_stack, backends, tmp_path):
    sizes, first = np.random.default_rng(2).exponential(0.005, (300, 2)), 10**9 * len(proxy)
    with both(proxy, shared_stack, backends, tmp_path) as (a, b):
        split = [
            a.server(x_service_time=x, x_pair_index=n) != b.server(x_service_time=y, x_pair_index=n)
            for n, (x, y) in enumerate(sizes, first)
        ]
        logs = [a.whole_log(), b.whole_log()]
    advice = advise(logs, load=0.5, arrivals="poisson", pairs=1000)
    seen = advice.observed
    assert (seen.decided_by, seen.pairs, seen.split) == ({"live": 600}, 300, np.mean(split))
    assert seen.estimate_ms == pytest.approx(sizes.mean() * 1e3, 1e-4)
    assert f"{seen.split:.1%} were split" in str(advice)
