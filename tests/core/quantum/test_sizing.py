"""The solver on noisy links, held to reference values and to decisions really made."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.model.formulas import benefit
from bellroute.quantum.link import Demand, Link
from bellroute.quantum.presets import PRESETS
from bellroute.solver import sizing
from bellroute.solver.optimal import Solver
from bellroute.studies.simulation import simulate
from bellroute.studies.solution import solve
from tests.reference import decide

DEMAND = Experiment().demand
AGEING = Link(0.99, readout_error=0.001, pair_rate_hz=300, memory_slots=4, coherence_ms=80)
# Load 0.8 and exponential sizes: (split, link, entangled wait, classical wait).
REFERENCE = [
    (0.2, Link(0.97), 5.23363, 5.27575),
    (0.3, Link(0.95), 4.90944, 4.93732),
    (0.2, Link(0.9), 5.27575, 5.27575),
    (0.2, Link(availability=0.5), 5.2289, 5.27575),
]


@pytest.fixture(scope="module")
def solver():
    return Solver(Experiment().model)


def assert_near(interval, value):
    """Within twice the 95% interval's half-width, which is four standard errors."""
    assert abs(interval.mean - value) <= interval.high - interval.low + 1e-9


@pytest.mark.parametrize(("split", "link", "entangled", "classical"), REFERENCE)
def test_solve_and_simulate_match_the_reference_values(split, link, entangled, classical):
    experiment = Experiment(split=split, link=link, policies=("entangled", "classical"))
    solution = solve(experiment)
    assert solution.policies["entangled"].wait == pytest.approx(entangled, abs=2e-5)
    assert solution.policies["entangled"].wait_bound == pytest.approx(entangled, abs=5e-5)
    assert solution.policies["classical"].wait == pytest.approx(classical, abs=2e-5)
    result = simulate(replace(experiment, pairs=400_000))
    assert_near(result.policies["entangled"].wait, entangled)
    assert_near(result.policies["entangled"].split, split)
    assert_near(result.gain, classical - entangled)


@pytest.mark.parametrize(
    ("link", "force"),
    [
        (AGEING, False),
        (Link(pair_rate_hz=100, coherence_ms=200, cutoff_ms=6, fibre_km=300), False),
        (Link(0.85, availability=0.8), True),
        (Link(0.5), True),
    ],
)
def test_simulate_holds_the_split_and_finds_the_solved_gain(solver, link, force):
    best = solver.entangled(0.2, link, DEMAND, force)
    gain = solver.classical(0.2).figures.wait - best.figures.wait
    assert (gain < 0) == force
    result = simulate(
        Experiment(
            link=link, force_entangled=force, pairs=600_000, policies=("entangled", "classical")
        )
    )
    assert_near(result.policies["entangled"].split, 0.2)
    assert_near(result.gain, gain)
    assert result.gain.high - result.gain.low < abs(gain) / 2


def test_the_defaults_have_the_known_critical_fidelities_and_best_split():
    solution = solve()
    assert solution.critical_fidelity == pytest.approx(0.943, abs=5e-4)
    assert solution.critical_fidelity_any_split == pytest.approx(0.927, abs=5e-4)
    # The reference gains are 0.0935, 0.0960 and 0.0945 at splits 0.2, 0.25 and 0.3.
    assert 0.23 < solution.best.split < 0.28
    assert solution.best.gain == pytest.approx(0.0960, abs=1e-4)


@pytest.mark.parametrize("link", [Link(), Link(readout_error=0.005, fibre_km=50, coherence_ms=20)])
def test_the_gain_starts_at_the_fidelity_needed(solver, link):
    needed = solver.fidelity_needed(0.2, link)
    below, above = (
        solver.entangled(0.2, replace(link, fidelity=needed + step)) for step in (-1e-3, 1e-3)
    )
    assert below.rule == solver.classical_rule(0.2)
    assert "needs more than 0.9427" in below.reason
    assert above.reason is None
    assert above.figures.wait < below.figures.wait


def test_no_fidelity_makes_up_for_poor_readout(solver):
    assert solver.fidelity_needed(0.2, Link(readout_error=0.03)) is None


@pytest.mark.parametrize(
    ("link", "split", "cause"),
    [
        (Link(availability=0), 0.2, "delivers no pairs"),
        (Link(pair_rate_hz=1e-4), 0.2, "share of only"),
        (Link(0.94272), 0.2, "0.9427"),
        (Link(), 0.0, "even perfect pairs"),
    ],
)
def test_a_classical_answer_says_why(solver, link, split, cause):
    assert cause in solver.entangled(split, link, DEMAND).reason


def test_stale_pairs_are_left_alone_and_the_bound_proves_the_choice(solver):
    best = solver.entangled(0.2, AGEING, DEMAND)
    assert 0.94 < best.rule.min_fidelity < 0.95
    assert best.figures.wait - best.figures.wait_bound < 2e-5
    assert best.figures.wait < solver.entangled(0.2, AGEING, DEMAND, force=True).figures.wait - 0.01


def test_the_best_split_is_found_just_above_the_least_fidelity(solver):
    least = sizing.critical_fidelities(solver, 0.2, Link())[1]
    assert sizing.peak(solver, Link(least - 1e-4), DEMAND) is None
    assert sizing.peak(solver, Link(least + 5e-5), DEMAND).gain > 0


def test_no_split_beats_the_best_split(solver):
    best, quality = sizing.peak(solver, AGEING, DEMAND), AGEING.quality(DEMAND)
    gains = [solver.gain(split, AGEING, quality) for split in np.linspace(0.01, 0.99, 37).tolist()]
    # Cutting the sizes into cells leaves ripples of a few millionths in the gain.
    assert best.gain - 1e-3 < max(gains) <= best.gain + 1e-5


def test_only_two_presets_gain_at_the_defaults(solver):
    helped = [n for n, p in PRESETS.items() if solver.gain(0.2, p.link, p.link.quality(DEMAND))]
    assert helped == ["main-2025", "li-2026"]


@pytest.mark.parametrize("link", [Link(), AGEING])
def test_a_run_of_the_pairs_needed_shows_the_gain_nine_times_in_ten(solver, link):
    experiment = Experiment(link=link, split=0.3, pairs=60_000)
    entangled, classical = solver.entangled(0.3, link, DEMAND), solver.classical(0.3)
    workload = make_workload(experiment, 0)
    a, b = (np.flatnonzero(workload.side == side) for side in (0, 1))
    servers = [decide(experiment, best.rule, workload).server for best in (entangled, classical)]
    ours, theirs = ((server[a] != server[b]).astype(float) for server in servers)
    scores = (ours - theirs) * (benefit(0.8, workload.size[a], workload.size[b]) - classical.price)
    gain = classical.figures.wait - entangled.figures.wait
    # 1.96 standard errors clear 0, and 1.28 more do so nine times in ten.
    expected = ((1.96 + 1.28) * scores.std() / gain) ** 2
    assert sizing.pairs_needed(solver, 0.3, link, DEMAND) == pytest.approx(expected, rel=0.2)


@settings(max_examples=25)
@given(
    st.sampled_from(["exp", "values:1,10", "values:1", "pareto:2.5"]),
    st.sampled_from([0.0, 0.5, 1.0]) | st.floats(0.01, 0.99),
    st.builds(
        Link,
        fidelity=st.sampled_from([0.25, 0.6, 0.96, 1.0]),
        availability=st.sampled_from([0.0, 0.4, 1.0]),
        pair_rate_hz=st.sampled_from([None, 0.3, 50.0]),
        coherence_ms=st.sampled_from([None, 3e3]),
    ),
)
def test_a_link_is_between_useless_and_perfect_and_forcing_never_helps(sizes, split, link):
    solver = Solver(Experiment(sizes=sizes).model)
    best, forced = (solver.entangled(split, link, Demand(1.0), f).figures for f in (False, True))
    assert solver.entangled(split).figures.wait - 1e-5 <= best.wait
    assert best.wait_bound <= best.wait <= solver.classical(split).figures.wait
    assert forced.wait >= best.wait - 1e-5
