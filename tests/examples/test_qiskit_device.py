"""The example device by itself: its physics, and the rule that binds heralds to indexes."""

import json
import math
import random
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bellroute import Link
from bellroute.errors import StackError
from bellroute.experiment.runs import STANDING, STANDING_CLOCK
from bellroute_loadgen.bell.experiment import device_test
from bellroute_loadgen.bell.play import Plan
from bellroute_proto.v1.device_pb2 import Half, Reading
from examples import qiskit_device
from examples.qiskit_device import GUARD_S, End, Lab
from tests.devices import served
from tests.stacks import bellroute


class Table:
    """A lab and its ends, in a time that the test sets, in seconds from the lab's start."""

    def __init__(self, **options):
        self.lab = Lab(**{"rate_hz": 900, "seed": 1, "expiry_s": 100, **options})
        self.ends, self.start = [End(self.lab, 0), End(self.lab, 1)], self.lab.started_unix_s

    def ask(self, side, at_s, run_id, index, origin=0.0, tick_s=0.0):
        half = Half(
            run_id=run_id, pair_index=index, angles=[0] * 4, origin_unix_s=origin, tick_s=tick_s
        )
        self.lab.advance(self.start + at_s)
        return self.ends[side].read(half, self.start + at_s)


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.sampled_from([0.001, 0.004, 0.02]), st.booleans())
def test_the_ends_agree_whenever_and_in_whatever_order_they_ask(seed, tick_s, run_has_clock):
    table, rng = Table(seed=seed), random.Random(seed)
    first = math.ceil(table.start / tick_s)
    halves = [
        half
        for k in range(25)
        for half in [
            (STANDING, k),
            (STANDING_CLOCK, first + k, 0.0, tick_s),
            ("run", k, table.start + 0.1, tick_s * run_has_clock),
        ]
    ]
    seen = []
    for side in (0, 1):
        # Each end is asked for some halves that the other never hears of.
        mine = rng.sample(halves, 65)
        at_s = np.linspace(1 + side, 2 + side, len(mine))
        seen.append({h: table.ask(side, at, *h) for h, at in zip(mine, at_s, strict=True)})
    for half in seen[0].keys() & seen[1].keys():
        a, b = seen[0][half], seen[1][half]
        assert (a.state, a.pair) == (b.state, b.pair)
        assert a.state in (Reading.STATE_MEASURED, Reading.STATE_NO_PAIR)
        assert a.outcome * (1, 1, -1, -1)[a.pair.bell_state] == b.outcome
    heralds = [r.pair.herald for r in {**seen[0], **seen[1]}.values() if r.outcome]
    assert len(heralds) == len(set(heralds)) > 20


def test_a_tick_takes_the_newest_herald_in_its_window():
    table, tick_s = Table(), 0.005
    readings = [table.ask(0, 3, "run", k, table.start, tick_s) for k in range(1, 500)]
    times = np.array([herald.unix_s for herald in table.lab.logs[1]["other"].heralds])
    for k, reading in enumerate(readings, 1):
        opens, closes = (table.start + tick * tick_s - GUARD_S for tick in (k - 1, k))
        assert reading.pair.created_unix_s == times[(times > opens) & (times <= closes)].max(
            initial=0
        )
    # A third of the heralds are this lane's. The margin is five standard deviations.
    empty = np.mean([reading.state == Reading.STATE_NO_PAIR for reading in readings])
    assert empty == pytest.approx(math.exp(-300 * tick_s), abs=0.095)


def test_a_named_index_counts_heralds_from_the_origin_and_survives_their_being_dropped():
    table = Table(memory_s=1)
    origin = table.start + 0.2
    table.lab.advance(table.start + 1)
    log = [herald for herald in table.lab.logs[1]["other"].heralds if herald.unix_s > origin]
    standing = list(table.lab.logs[1][STANDING].heralds)
    assert table.ask(0, 1, "run", 0, origin).pair.herald == log[0].number
    assert table.ask(0, 1.5, "run", 170, origin).pair.herald == log[170].number
    assert table.ask(0, 1.5, STANDING, 220).pair.herald == standing[220].number
    assert table.ask(0, 1.5, "run", 1, origin).state == Reading.STATE_EXPIRED
    # B first hears of the run when it can no longer count from the origin, and must not guess.
    assert table.ask(1, 1.5, "run", 170, origin).state == Reading.STATE_EXPIRED


@pytest.mark.parametrize("tick_s", [0.0, 0.05])
def test_asking_too_early_spends_nothing(tick_s):
    table = Table()
    half = "run", 20, table.start + 0.01, tick_s
    for at_s in (0.0, 0.02):
        assert table.ask(0, at_s, *half).state == Reading.STATE_TOO_EARLY
    assert table.ask(0, 2, *half).state == Reading.STATE_MEASURED


def test_two_runs_in_one_lane_never_measure_one_half_twice():
    table = Table(lanes=["other"])
    states = [table.ask(0, 1, run_id, 3).state for run_id in ("one", "two", STANDING)]
    assert states == [Reading.STATE_MEASURED, Reading.STATE_ALREADY_MEASURED, Reading.STATE_NO_PAIR]


async def test_it_passes_the_conformance_check_with_the_chsh_of_its_fidelity():
    lab = Lab(3000, 0.925, lanes=["other"], expiry_s=2, seed=1)
    with served(End(lab, 0, "a"), End(lab, 1, "b")) as addresses:
        result = await device_test(addresses, Plan(2500), "ab", tick_s=0.0005)
        with pytest.raises(StackError, match="give --device-token-b"):
            await device_test(addresses, Plan(1), "aa")
        with pytest.raises(StackError, match="this is end B"):
            await device_test(addresses[::-1], Plan(1), "ba")
    assert [check.passed for check in result.checks] == [True] * 8
    # Five standard errors of each.
    assert result.chsh.mean == pytest.approx(2 * math.sqrt(2) * 0.9, abs=0.36)
    assert result.no_pair_share == pytest.approx(math.exp(-1.5), abs=0.042)


async def test_it_measures_full_axes_on_a_damped_pair():
    lab, link = Lab(3000, 0.9, noise="damping", lanes=["other"], seed=1), Link(0.9, noise="damping")
    with served(End(lab, 0), End(lab, 1)) as addresses:
        result = await device_test(addresses, Plan(1500, patience_s=0), tick_s=0.0005, link=link)
    # In the plane of X and Y, both correlations are √(2F − 1). The margin is five standard errors.
    assert result.valid and result.chsh.mean == pytest.approx(2 * math.sqrt(2 * 0.8), abs=0.46)


def test_the_script_and_the_command_work_together():
    script = [sys.executable, qiskit_device.__file__, "--a", "127.0.0.1:0", "--b", "127.0.0.1:0"]
    with subprocess.Popen(script, stdout=subprocess.PIPE, text=True) as device:
        try:
            flags = device.stdout.readline().split()
            done = bellroute("bell-test", *flags, "--pairs", 300, "--tick-ms", 2, "--json")
        finally:
            device.terminate()
    assert done.returncode == 0, done.stdout + done.stderr
    result = json.loads(done.stdout)
    assert (result["answered_by"], result["emulated"]) == ("Qiskit simulation", False)
