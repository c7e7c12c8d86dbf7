"""Each policy that a proxy runs alone chooses as the Python policy does."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from bellroute.policies.job import Coins, Job
from bellroute.proxies.size_from import Route, SizeFrom
from tests.proxies.programs import running, strategy
from tests.stacks import eventually, http

MEAN_S = 0.005
UNEQUAL = {"servers": 3, "speeds": (1, 1, 0.5)}


def python_choices(chosen, seconds=None, times_s=None, side=0):
    policy, coins = chosen.rules[chosen.policy].start(), Coins(0, chosen.fleet, side // 2)
    sizes = 1 + chosen.estimate_weight * (np.array(seconds or [MEAN_S] * len(times_s)) / MEAN_S - 1)
    times = np.array(times_s or [0] * len(sizes)) / MEAN_S
    jobs = (Job(side % 2, size, n, times[n], coins) for n, size in enumerate(sizes))
    return [policy.route(job, None) for job in jobs]


@pytest.fixture
def start(proxy, backends, tmp_path):
    def start(chosen, **deployment):
        addresses = backends.addresses[: chosen.fleet.servers]
        return running(proxy, chosen, tmp_path, addresses, **deployment)

    return start


@pytest.mark.parametrize(
    ("policy", "fleet", "weight"),
    [
        ("size-interval", {}, 1),
        ("size-interval", {"servers": 5, "speeds": (1, 2, 1, 1, 0.5)}, 0.7),
        ("size-interval:0.01:1.5", {"servers": 3}, 1),
        ("size-interval-round-robin:2", {"servers": 6}, 1),
        ("size-interval-round-robin:2", {"servers": 3}, 1),
        ("round-robin", {"servers": 4}, 1),
        ("least-connections", {"servers": 3}, 1),
        ("size-interval", {"servers": 1}, 1),
    ],
)
def test_the_same_choices_on_a_seeded_sample(start, policy, fleet, weight):
    chosen = replace(strategy(policy, **fleet), estimate_weight=weight)
    seconds = np.random.default_rng(1).exponential(MEAN_S, 250).tolist()
    seconds += [each / 50 for each in seconds[:40]]
    with start(chosen) as proxy:
        got = [proxy.server(x_service_time=each) for each in seconds]
    if policy == "least-connections":
        # With nothing in flight, all are tied, and take turns.
        chosen = strategy("round-robin", **fleet)
    assert got == python_choices(chosen, seconds)
    assert len(set(got)) == chosen.fleet.servers


def test_weighted_round_robin(start):
    chosen = strategy("round-robin", **UNEQUAL)
    with start(chosen) as front:
        got = [front.server() for _ in range(50)]
    assert got == python_choices(chosen, [MEAN_S] * 50)


@pytest.mark.parametrize(
    ("policy", "options", "seconds"),
    [
        ("random", UNEQUAL, MEAN_S),
        ("power-of-two", {"servers": 3}, MEAN_S),
        # Both cuts are on the larger size.
        ("size-interval", {"servers": 3, "sizes": "values:1,10"}, MEAN_S * 10 / 5.5),
    ],
)
@pytest.mark.slow
def test_the_same_shares_where_a_coin_decides(start, policy, options, seconds):
    chosen, count = strategy(policy, **options), 900
    with start(chosen) as proxy:
        got = [proxy.server(x_service_time=seconds) for _ in range(count)]
    idle = strategy("random", **options) if policy == "power-of-two" else chosen
    wanted = np.bincount(python_choices(idle, [seconds] * 20_000)) / 20_000
    # Five standard errors.
    assert np.bincount(got) / count == pytest.approx(wanted, abs=0.085)


@pytest.mark.parametrize("policy", ["least-connections", "power-of-two"])
def test_a_busy_server_is_avoided(start, backends, proxy, policy):
    with start(strategy(policy)) as front, ThreadPoolExecutor() as pool:
        held = pool.submit(http.get, f"{front.url}/hold")
        (busy,) = eventually(lambda: list(backends.held))
        share = np.mean([front.server() == busy for _ in range(300)])
        backends.release()
        assert held.result().status_code == 200
    twice = (proxy, policy) == ("haproxy", "power-of-two")
    assert share == (pytest.approx(0.25, abs=0.13) if twice else 0)


@pytest.mark.parametrize(
    ("policy", "fleet", "side"),
    [
        ("time-slice:6", {}, 0),
        ("time-slice:7.31", {}, 0),
        ("time-slice:8", {"routers": 4, **UNEQUAL}, 2),
        ("time-slice:5", {"speeds": (1, 1.01)}, 0),
    ],
)
@pytest.mark.slow
def test_time_slices_follow_the_unix_clock(start, policy, fleet, side):
    chosen, seen = strategy(policy, **fleet), []
    with start(chosen, side=chosen.fleet.sides[side]) as proxy:
        while len(seen) < 100 or len(set(seen)) < chosen.fleet.servers:
            before, server, after = time.time(), proxy.server(), time.time()
            # A proxy's clock is whole milliseconds, and is read once for each turn of its loop.
            during = np.arange(before - 0.002, after + 0.002, 0.001).tolist()
            possible = set(python_choices(chosen, times_s=during, side=side))
            assert server in possible
            seen += [server] * (len(possible) == 1)
            time.sleep(0.002)


def sent(proxy, *arguments, **options):
    """A request's server, or None if idle servers take it in turn, as they do one of no size."""
    servers = {proxy.server(*arguments, **options) for _ in range(6)}
    assert len(servers) in (1, 3)
    return servers.pop() if len(servers) == 1 else None


def test_a_missing_or_absurd_size_has_no_pool(start):
    with start(strategy("size-interval:0.9:1.1", servers=3)) as proxy:
        absurd = ["", "-", "5ms", "NaN", "inf", "-1", "100", "1e999", "1, 2", '"{1}"', "9" * 400]
        assert {sent(proxy), *(sent(proxy, x_service_time=each) for each in absurd)} == {None}
        written = {"0": 0, "5e-05": 0, "1E-12": 0, "5.0e-3": 1, ".005": 1, "007": 2, "1e-2": 2}
        written["0.005" + "1" * 20_000] = 1
        assert {text: sent(proxy, x_service_time=text) for text in written} == written


def test_sizes_from_a_query_parameter(start):
    size_from = SizeFrom.parse("query:max.tokens:0.001,0.0001")
    with start(strategy("size-interval:0.9:1.1", servers=3), size_from=size_from) as proxy:
        queries = {"max.tokens=34": 0, "a=1&max.tokens=46&b": 2, "maxXtokens=1&amax.tokens=1": None}
        assert {query: sent(proxy, f"/?{query}") for query in queries} == queries


def test_sizes_from_the_length_of_the_body(start):
    size_from = SizeFrom.parse("body:0.002,1e-6")
    with start(strategy("size-interval:0.9001:1.1001", servers=3), size_from=size_from) as proxy:
        lengths = {0: 0, 2500: 0, 2501: 1, 3500: 1, 3501: 2, 100_000: 2}
        assert {n: proxy.server("/", "POST", b"x" * n) for n in lengths} == lengths
        assert proxy.server() == 0
        assert sent(proxy, "/", "POST", [b"of unknown length"]) is None


def test_sizes_from_a_table_whose_paths_stay_text(start):
    odd = "/a\"b'{c};$d\\.*(e"
    rows = [("GET", "/u/*/x", 0.001), ("*", "/u/7/x", 0.02), ("GET", odd, 0.001), ("GET", "/é", 1)]
    size_from = SizeFrom("table", "", routes=tuple(Route(*row) for row in rows))
    with start(strategy("size-interval:0.9:1.1", servers=3), size_from=size_from) as proxy:
        paths = {"/u/7/x?q": 0, odd: 0, "/%C3%A9": 2}
        paths |= dict.fromkeys(["/u/7/8/x", "/u/7/xy", odd[:-1]])
        assert {path: sent(proxy, path) for path in paths} == paths
        assert proxy.server("/u/7/x", "DELETE") == 2
