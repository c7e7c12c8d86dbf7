"""The physical link, held to closed forms and to a memory simulated one event at a time."""

import math
import subprocess
import sys
from collections import deque
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

from bellroute.errors import InputError
from bellroute.quantum.link import Demand, Link

PHYSICAL = [
    Link(0.98, pair_rate_hz=150, coherence_ms=40),
    Link(0.98, pair_rate_hz=100, memory_slots=4, coherence_ms=80, fibre_km=400),
    Link(
        0.99,
        availability=0.7,
        pair_rate_hz=120,
        memory_slots=8,
        coherence_ms=100,
        cutoff_ms=25,
        fibre_km=900,
    ),
    Link(pair_rate_hz=20, memory_slots=3, coherence_ms=10),
    Link(pair_rate_hz=400, memory_slots=16, coherence_ms=10),
]


def magnitudes(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


links = st.builds(
    Link,
    fidelity=st.floats(0.25, 1),
    availability=st.sampled_from([1.0, 0.5]),
    pair_rate_hz=st.none() | magnitudes(-6, 9) | st.floats(50, 200),
    memory_slots=st.sampled_from([1, 2, 5, 256]),
    coherence_ms=st.none() | magnitudes(-6, 9),
    cutoff_ms=st.none() | magnitudes(-6, 9),
)
demands = st.builds(Demand, st.just(0.01) | magnitudes(-9, 9), st.booleans())


def event_by_event(link, demand, count):
    """Each index's age of pair in seconds, NaN where it has none."""
    rng = np.random.default_rng(1)
    gaps = np.ones(count) if demand.regular else rng.exponential(size=count)
    memory, ages = deque(maxlen=link.memory_slots), []
    delay = link.fibre_km / 200_000
    made = rng.exponential(1 / link.pair_rate_hz)
    for now in np.cumsum(gaps) * demand.period_s:
        while made + delay <= now:
            memory.append(made)
            made += rng.exponential(1 / link.pair_rate_hz)
        while memory and link.cutoff_ms and now - memory[0] > link.cutoff_ms / 1e3:
            memory.popleft()
        age = now - memory.pop() if memory else math.nan
        ages.append(age if rng.random() < link.availability else math.nan)
    return np.array(ages)


def test_the_plain_link_keeps_its_seeded_output():
    supply = Link(0.9, availability=0.5).supply(Demand(1.0), 7, 1000, 12)
    assert supply.available.astype(int).tolist() == [0, 0, 1, 1, 1, 1, 1, 0, 1, 0, 0, 1]
    assert supply.bell_state.tolist() == [1, 2, 1, 1, 1, 1, 3, 2, 3, 0, 0, 2]
    assert supply.herald.tolist() == list(range(1000, 1012))
    assert set(supply.fidelity) == {0.9}
    assert set(supply.age_s) == {0.0}


@pytest.mark.parametrize("regular", [True, False])
@pytest.mark.parametrize("link", PHYSICAL)
def test_supply_matches_a_memory_simulated_event_by_event(link, regular):
    demand, count = Demand(0.01, regular), 60_000
    expected = event_by_event(link, demand, count)
    supply = link.supply(demand, 3, 0, count)
    ages = np.where(supply.available, supply.age_s, np.nan)
    # Each share has a standard error of about 0.003, allowing for correlation.
    for limit in (0.002, 0.005, 0.009, 0.015, 0.03, 0.1, math.inf):
        assert np.mean(ages <= limit) == pytest.approx(np.mean(expected <= limit), abs=0.015)
    twice, expected_twice = (np.mean((a >= 0)[1:] & (a >= 0)[:-1]) for a in (ages, expected))
    assert twice == pytest.approx(expected_twice, abs=0.02)


@pytest.mark.parametrize("regular", [True, False])
@pytest.mark.parametrize(
    "link", [*PHYSICAL, Link(pair_rate_hz=100, memory_slots=256, coherence_ms=2000)]
)
def test_quality_is_the_long_run_of_supply(link, regular):
    demand = Demand(0.01, regular)
    quality, supply = link.quality(demand), link.supply(demand, 5, 2**40, 400_000)
    # Standard errors are about 0.001, and a bin of ages holds up to 0.006 of the indexes.
    for least in (0.25, 0.5, 0.8, 0.9, 0.95):
        share = np.mean(supply.available & (supply.fidelity >= least))
        assert quality.shares[quality.fidelities >= least].sum() == pytest.approx(share, abs=0.01)
    mean = np.mean(supply.available * supply.fidelity)
    assert quality.shares @ quality.fidelities == pytest.approx(mean, abs=0.004)


@pytest.mark.parametrize("rate", [1e-4, 0.5, 1.5, 40.0])
def test_quality_matches_closed_forms(rate):
    clock = Link(pair_rate_hz=rate).quality(Demand(1.0))
    assert clock.shares.sum() == pytest.approx(-math.expm1(-rate))
    # Under Poisson demand the memory is an M/M/1/K queue, and an index finds it not empty.
    queue = Link(pair_rate_hz=rate, memory_slots=4).quality(Demand(1.0, regular=False))
    assert queue.shares.sum() == pytest.approx(1 - (1 - rate) / (1 - rate**5))
    link = Link(pair_rate_hz=rate, coherence_ms=2000)
    aged = link.quality(Demand(1.0, regular=False))
    assert aged.shares @ link.visibility(aged.fidelities) == pytest.approx(
        rate / (rate + 1 + 0.5), rel=1e-4
    )


@given(links, demands, st.sampled_from([0, 1000, 2**53]), st.integers(0, 3000))
def test_any_link_gives_the_same_valid_pairs_however_it_is_chunked(link, demand, start, cut):
    whole = link.supply(demand, 2, start, 3000)
    parts = link.supply(demand, 2, start, cut), link.supply(demand, 2, start + cut, 3000 - cut)
    for column, *pieces in zip(astuple(whole), *map(astuple, parts), strict=True):
        np.testing.assert_array_equal(column, np.concatenate(pieces))
    heralds = whole.herald[whole.available]
    assert len(set(heralds)) == len(heralds)
    assert (heralds >= 0).all()
    assert (whole.age_s[whole.available] <= (link.cutoff_ms or math.inf) / 1e3).all()
    assert ((whole.fidelity >= 0.25) & (whole.fidelity <= link.fidelity + 1e-15)).all()
    quality = link.quality(demand)
    assert quality.shares.min() >= 0
    assert quality.shares.sum() == pytest.approx(whole.available.mean(), abs=0.08)


def test_a_long_stretch_is_the_same_as_its_pieces():
    link, demand = Link(pair_rate_hz=101, memory_slots=256), Demand(0.01, regular=False)
    pieces = [link.supply(demand, 1, start, 7000).age_s for start in range(0, 70_000, 7000)]
    np.testing.assert_array_equal(link.supply(demand, 1, 0, 70_000).age_s, np.concatenate(pieces))


def test_pairs_made_later_have_higher_numbers():
    supply = Link(pair_rate_hz=110, memory_slots=8).supply(Demand(0.01), 1, 0, 20_000)
    made = (np.arange(20_000) * 0.01 - supply.age_s)[supply.available]
    assert (np.diff(made[np.argsort(supply.herald[supply.available])]) > 0).all()


def test_a_pair_ages_while_its_herald_crosses_the_fibre():
    supply = Link(fibre_km=200, coherence_ms=1).supply(Demand(1.0), 0, 0, 2)
    assert supply.age_s == pytest.approx(1e-3)
    assert supply.fidelity == pytest.approx(0.25 + 0.75 / math.e)


@pytest.mark.parametrize(
    "values",
    [
        {"pair_rate_hz": 0},
        {"pair_rate_hz": 1e300},
        {"pair_rate_hz": math.nan},
        {"memory_slots": 0},
        {"memory_slots": 10**9},
        {"memory_slots": 1.5},
        {"fibre_km": -1},
        {"coherence_ms": 0},
        {"cutoff_ms": 0.2, "fibre_km": 50},
    ],
)
def test_bad_values_are_refused_by_name(values):
    name = next(iter(values))
    with pytest.raises(InputError, match=name.replace("_", "-")):
        Link(**values)
    with pytest.raises(ValidationError):
        TypeAdapter(Link).validate_python(values)


@given(links)
def test_a_link_survives_json(link):
    adapter = TypeAdapter(Link)
    assert adapter.validate_json(adapter.dump_json(link)) == link


def test_a_service_can_import_the_source_without_heavy_libraries():
    code = (
        "import sys, bellroute.quantum.source, bellroute.quantum.link_files;"
        "print([name for name in ('scipy', 'numba', 'polars') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
