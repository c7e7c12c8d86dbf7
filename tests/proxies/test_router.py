"""Two proxies that each ask their own router."""

import contextlib
import itertools
import math
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from bellroute import read_trace
from bellroute.policies.classical import ALWAYS_SPLIT
from bellroute.policies.entangled import Angles, Entangled
from bellroute.policies.size_interval import SizeInterval
from bellroute.proxies.size_from import SizeFrom
from bellroute_proto.addresses import ROUTERS
from tests.proxies.programs import PROXIES, both, decided_by, running, strategy
from tests.stacks import local_stack, open_run, url

# The angle is π/4 times the size, less π/8 in the second role, so that sizes 0 and 1 are CHSH's
# settings. A coin swaps the roles, which these correlations do not notice.
CHSH = Entangled(
    (Angles("polynomial", ((0.0, math.pi / 4), (math.pi / 8, -math.pi / 4))),), ALWAYS_SPLIT
)


@pytest.mark.slow
def test_paired_requests_break_the_chsh_bound(proxy, shared_stack, backends, tmp_path):
    run_id, count = open_run(shared_stack, rule=CHSH, source="live"), 2000
    settings = np.random.default_rng(0).integers(2, size=(2, count))

    def play(front, mine):
        asked = [
            front.ask(x_service_time=0.005 * x, x_event=n, x_run_id=run_id)
            for n, x in enumerate(mine)
        ]
        assert set(map(decided_by, asked)) == {"live"}
        return np.array([1 - 2 * each["server"] for each in asked])

    with (
        both(proxy, shared_stack, backends, tmp_path, pair_from="header:X-Event") as fronts,
        ThreadPoolExecutor() as pool,
    ):
        a, b = pool.map(play, fronts, settings)
    x, y = settings
    pairs = itertools.product((0, 1), repeat=2)
    s = sum((-1) ** (i * j) * (a * b)[(x == i) & (y == j)].mean() for i, j in pairs)
    # 2√2, whose standard error here is 0.063.
    assert 2.6 < s < 3.1


def test_any_shared_text_names_a_pair(proxy, shared_stack, backends, tmp_path):
    alike = replace(CHSH, options=(Angles("polynomial", ((0.0,), (0.0,))),))
    run_id, agreed = open_run(shared_stack, rule=alike), []
    with both(proxy, shared_stack, backends, tmp_path) as (a, b):
        for number in range(100):
            named = {"x_pair_index": f'"%s {uuid.UUID(int=number)}', "x_run_id": run_id}
            agreed.append(a.server(**named) == b.server(**named))
    assert all(agreed)


def test_with_no_header_the_clock_gives_a_pair(proxy, shared_stack, backends, tmp_path):
    with both(proxy, shared_stack, backends, tmp_path) as (a, _):
        assert {decided_by(a.ask()) for _ in range(20)} == {"live"}


def test_a_proxy_that_pairs_by_the_clock_ignores_a_named_pair_and_run(
    proxy, shared_stack, backends, tmp_path
):
    with both(proxy, shared_stack, backends, tmp_path, pair_from="clock") as (a, _):
        assert {decided_by(a.ask(x_pair_index=7, x_run_id="none")) for _ in range(5)} == {"live"}
        assert len(set(read_trace(a.whole_log()).fields["bellroute_pair"])) == 5


@pytest.mark.slow
def test_routers_of_a_fleet_reach_every_backend_and_keep_a_pair_within_two(backends, tmp_path):
    fleet = {"servers": 5, "slots": 2, "speeds": (1, 1, 2, 1, 1)}
    chosen = strategy("entangled", **fleet)
    with local_stack(**fleet) as local, contextlib.ExitStack() as stack:
        fronts = [
            stack.enter_context(
                running(
                    *(proxy, chosen, tmp_path / proxy, backends.addresses[:5]),
                    router=url(local, router),
                    deadline_ms=10_000,
                )
            )
            for proxy, router in zip(PROXIES, ROUTERS, strict=True)
        ]
        sizes = np.random.default_rng(3).exponential(0.005, (300, 2))
        asked = [
            [
                front.ask(x_pair_index=n, x_service_time=x)
                for front, x in zip(fronts, two, strict=True)
            ]
            for n, two in enumerate(sizes)
        ]
    assert {decided_by(each) for two in asked for each in two} == {"live"}
    servers = np.array([[each["server"] for each in two] for two in asked])
    for side in servers.T:
        assert np.bincount(side) / 300 == pytest.approx(np.array(fleet["speeds"]) / 6, abs=0.09)
    # Proxies that chose apart would split 7 pairs in 9.
    assert np.mean(servers[:, 0] != servers[:, 1]) < 0.4


def test_the_router_weighs_a_size_that_the_proxy_cannot_work_out(
    proxy, shared_stack, backends, tmp_path
):
    run_id = open_run(shared_stack, rule=SizeInterval(1.5), estimate_weight=0.5)
    size_from = SizeFrom.parse("body:0.002,1e-6")
    with both(proxy, shared_stack, backends, tmp_path, size_from=size_from) as (a, _):
        assert [a.server("/", "POST", b"x" * n, x_run_id=run_id) for n in (7999, 8001)] == [0, 1]


def test_a_request_that_the_router_refuses_is_still_served(proxy, shared_stack, backends, tmp_path):
    with both(proxy, shared_stack, backends, tmp_path) as (a, _):
        asked = [a.ask(x_run_id=name, x_bellroute_decision="live") for name in ("no", "x" * 99) * 4]
        assert set(map(decided_by, asked)) == {"no-router"}
        assert {each["server"] for each in asked} == {0, 1}
        assert decided_by(a.ask()) == "live"


@pytest.mark.slow
def test_the_proxy_sends_its_own_token_and_passes_the_clients_on(backends, tmp_path):
    with local_stack({"all": {"route_token": "a-long-enough-token"}}) as local:
        for proxy in ("nginx", "haproxy"):
            token = {"route_token": local.stack.route_token}
            with both(proxy, local, backends, tmp_path / proxy, **token) as (a, _):
                seen = a.ask(authorization="Bearer mine")
                assert (decided_by(seen), seen["headers"]["authorization"]) == (
                    "live",
                    "Bearer mine",
                )
