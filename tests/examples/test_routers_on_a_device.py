"""Unchanged routers, measuring on the example device. Margins are five standard errors."""

import asyncio
import contextlib
import itertools
import math
import threading

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.runs import STANDING
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench
from bellroute_loadgen.control import Control
from bellroute_proto.addresses import ROUTERS
from examples.qiskit_device import End, Lab, serve
from tests.stacks import eventually, http, local_stack, post, status, url


class Stallable(End):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.running = threading.Event()
        self.running.set()

    def Measure(self, request, context):
        self.running.wait()
        return super().Measure(request, context)


class Rig:
    def __init__(self, held):
        self.lab = Lab(2400, memory_s=3600, expiry_s=60, seed=1)
        self.ends = [Stallable(self.lab, side, f"token-{side}") for side in (0, 1)]
        self.serving_a = held.enter_context(contextlib.ExitStack())
        self.addresses = [
            self.serving_a.enter_context(serve(self.ends[0])),
            held.enter_context(serve(self.ends[1])),
        ]
        settings = {
            name: {"device": self.addresses[side], "device_token": f"token-{side}"}
            for side, name in enumerate(ROUTERS)
        }
        settings["router-a"]["require_device"] = True
        settings["router"] = {"test_share": 0.3, "measure_deadline_ms": 60_000}
        self.settings = settings
        self.local = held.enter_context(local_stack(settings))

    def restart(self, name, **settings):
        self.local.stop(name)
        self.settings.get(name, {}).update(settings)
        self.local.start(name)
        self.local.wait_ready()

    def metrics(self, name):
        families = text_string_to_metric_families(http.get(url(self.local, name, "/metrics")).text)
        return {
            (sample.name.removeprefix("bellroute_"), *sample.labels.values()): sample.value
            for family in families
            for sample in family.samples
        }

    def ready(self, name):
        return http.get(url(self.local, name, "/readyz")).status_code == 200

    def decided_by(self, side, index):
        return post(self.local, side, service_time=0.005, pair_index=index).json()["decided_by"]


@pytest.fixture(scope="module")
def shared_rig():
    with contextlib.ExitStack() as held:
        yield Rig(held)


@pytest.fixture
def rig(shared_rig):
    eventually(lambda: all(status(shared_rig.local, name)["device"]["up"] for name in ROUTERS))
    return shared_rig


@pytest.mark.parametrize("pairing", ["paired", "clock:1.5"])
async def test_bench_gives_the_strategys_split_and_names_the_device(rig, pairing):
    experiment = Experiment(
        policies=("entangled",), source="live", pairing=pairing, pairs=1000, mean_service_ms=4
    )
    result = analyse(await Bench(experiment, "grpc").run(rig.local.stack))
    found = result.policies["entangled"]
    assert result.pairs_from == "Qiskit simulation"
    assert found.decided_by["live"] > 0.8 * found.sent
    assert found.one_sided_fallbacks < 50
    # Under the clock, fewer requests share a tick. Uncorrelated outcomes would give 0.5.
    assert found.split.mean == pytest.approx(0.2, abs=0.07 if pairing == "paired" else 0.09)
    assert rig.metrics("broker")["measurements_total", "measured"] == 0


async def test_the_standing_runs_named_pairs_give_the_strategys_split(rig):
    eventually(lambda: len(rig.lab.logs[0][STANDING].heralds) > 1000)
    sizes = np.random.default_rng(1).exponential(0.005, (2, 600)).tolist()
    async with Control(rig.local.stack) as control:

        async def decide(name, index):
            request = {"service_time": sizes[ROUTERS.index(name)][index], "pair_index": index}
            return await control.call(name, "POST", "/v1/decide", request)

        pairs = []
        for start in range(0, 600, 10):
            replies = await asyncio.gather(
                *(decide(name, index) for index in range(start, start + 10) for name in ROUTERS)
            )
            pairs += zip(replies[::2], replies[1::2], strict=True)
    split = [a["server"] != b["server"] for a, b in pairs]
    assert {reply["decided_by"] for pair in pairs for reply in pair} == {"live"}
    assert np.mean(split) == pytest.approx(0.2, abs=0.085)


def test_a_request_on_the_standing_clock_is_measured_on_the_device(rig):
    eventually(lambda: rig.decided_by("a", None) == "live")
    for name in ROUTERS:
        kinds = [key[1] for key in rig.metrics(name) if key[0] == "pair_source"]
        assert kinds == ["device"]


def test_require_device_makes_readiness_follow_the_device(rig):
    assert rig.ready("router-a")
    rig.serving_a.close()
    try:
        eventually(lambda: not rig.ready("router-a"))
        assert rig.decided_by("a", 650) == "fallback"
    finally:
        rig.serving_a.enter_context(serve(rig.ends[0], rig.addresses[0]))
    eventually(lambda: rig.ready("router-a"))
    assert rig.decided_by("a", 651) == "live"


def test_the_running_chsh_metric_falls_with_the_fidelity(rig):
    # A new broker, so that the estimate starts from nothing, however long the rig has been up.
    rig.restart("broker")
    eventually(lambda: rig.metrics("broker")["chsh_rounds_total",] >= 250, 300)
    now = rig.metrics("broker")
    assert abs(now["chsh",] - 2 * math.sqrt(2)) < 5 * now["chsh_standard_error",] < 1
    rig.lab.fidelity = 0.25
    try:
        eventually(lambda: rig.metrics("broker")["chsh",] < 1.5, 300)
    finally:
        rig.lab.fidelity = 1.0


def test_a_stalled_device_costs_a_decision_no_more_than_the_deadline(rig):
    # Last, because so short a deadline would upset the other tests on a busy machine.
    rig.restart("router-b", measure_deadline_ms=500)
    rig.ends[1].running.clear()
    try:
        # The measurement never returns, so only the deadline can end this request.
        assert rig.decided_by("b", 700) == "fallback"
        eventually(lambda: rig.metrics("router-b")["peer_up", "device"] == 0)
        assert rig.metrics("router-b")["faults_total", "measurement_missed"] >= 1
        assert rig.ready("router-b")
        assert rig.decided_by("a", 701) == "live"
    finally:
        rig.ends[1].running.set()
    fresh = itertools.count(702)
    eventually(lambda: rig.decided_by("b", next(fresh)) == "live")
