"""What `advise` recommends on synthetic workloads."""

import math

import pytest

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.quantum.link import Link
from bellroute.solver.planning import make_plan
from bellroute.studies.advice.advisor import advise
from bellroute.studies.advice.result import Advice
from bellroute.studies.simulation import simulate
from bellroute.studies.solution import solve

PAIRS = 3000
PAPER = {"fresh_coin": True, "min_throughput": 0.51}


@pytest.fixture(scope="module")
def paper():
    return advise(**PAPER, pairs=PAIRS)


@pytest.fixture(scope="module")
def free():
    return advise(pairs=PAIRS)


def test_with_no_constraints_a_classical_rule_wins(free):
    assert not free.policies[free.recommended].uses_pairs
    assert free.policies[free.recommended].wait.high < free.policies["entangled"].wait.mean
    assert free.link_needs is None
    assert "Entanglement would not help here" in str(free)
    assert "true size" in " ".join(free.assumptions)


def test_every_name_gives_back_the_rule_that_was_judged(free):
    plan = make_plan(Experiment(policies=tuple(free.policies), pairs=PAIRS))
    assert len(plan.rules) == 12
    assert plan.rules[free.recommended] == free.strategy.rules[free.strategy.policy]


@pytest.mark.slow
def test_a_floor_and_equal_treatment_give_at_least_block_round_robin(no_verdict):
    advice = advise(min_throughput=0.51, equal_treatment=True, pairs=60_000)
    names = (advice.recommended, "block-round-robin:3")
    again = simulate(Experiment(policies=names, pairs=300_000, seed=9), workers=1).policies
    assert again[advice.recommended].wait.mean <= again["block-round-robin:3"].wait.mean
    assert again[advice.recommended].throughput.low >= 0.51
    cut = next(policy for name, policy in advice.policies.items() if name.startswith("size-"))
    assert (cut.standing, cut.remark) == ("misses", "unequal treatment")


def test_a_fresh_coin_and_perfect_pairs_give_entangled(paper):
    assert (paper.recommended, paper.runner_up) == ("entangled", "classical")
    assert paper.clear_winner
    assert paper.strategy.order == "random"
    assert "try --order short-first" in str(paper)
    assert paper.gain.low == paper.gain.high == pytest.approx(0.0935, abs=2e-4)
    assert (paper.strategy.split, paper.strategy.pairing) == (0.2, "paired")
    assert paper.outright.verdict == "beaten"
    assert f"beaten by {paper.outright.rival.name}" in str(paper)
    assert "Your constraints rule that rival out" in str(paper)


def test_the_link_that_it_needs_is_the_solvers(paper):
    assert paper.link_needs.fidelity == pytest.approx(solve().critical_fidelity, abs=1e-3)
    assert paper.link_needs.pair_rate_hz == pytest.approx(0.8 / 0.005)
    assert "stolk-2024" not in paper.link_needs.presets


def test_a_stated_order_is_kept(no_verdict):
    light = {"sizes": "values:1,10", "load": 0.02, "min_throughput": 0.9727, "pairs": 4000}
    advice = advise(**light, order="random")
    assert advice.policies[advice.recommended].uses_pairs and advice.strategy.order == "random"


def test_at_fidelity_0_9_it_is_classical(paper, no_verdict):
    advice = advise(**PAPER, link=Link(0.9), pairs=PAIRS)
    assert advice.recommended == "classical"
    assert not advice.policies["entangled"].uses_pairs
    assert advice.link_needs == paper.link_needs


def test_a_gain_that_the_run_cannot_resolve_goes_to_classical():
    advice = advise(**PAPER, objective="p99", pairs=5000)
    assert (advice.recommended, advice.tied) == ("classical", ("entangled",))
    assert not advice.clear_winner


@pytest.mark.slow
def test_noise_at_the_floor_holds_neither_balanced_policy_back(no_verdict):
    policies = advise(**PAPER, estimate_error=0.3, pairs=100_000).policies
    assert policies["entangled"].tuned_split == policies["classical"].tuned_split


@pytest.mark.slow
def test_a_blend_that_beats_entangled_is_recommended_and_runs(no_verdict):
    workload = {"sizes": "values:1,10", "load": 0.5}
    advice = advise(**workload, min_throughput=0.6, equal_treatment=True, pairs=60_000)
    blend = advice.blend
    assert advice.recommended == f"blend:{blend.share:g}:{blend.first}+{blend.second}"
    assert advice.policies[advice.recommended].throughput.mean >= 0.6
    assert advice.blend.wait < advice.policies["entangled"].wait.mean
    split = advice.strategy.split
    plan = make_plan(Experiment(**workload, split=split, policies=(advice.recommended,)))
    assert plan.rules[advice.recommended] == advice.strategy.rules[advice.recommended]


def test_the_size_weighted_formula_matches_a_run():
    advice = advise(**PAPER, objective="size-weighted", load=0.5, warmup_rate=0.3125, pairs=PAIRS)
    assert advice.recommended == "entangled"
    experiment = Experiment(
        load=0.5, policies=("entangled", "classical"), strategy=advice.strategy, pairs=1_000_000
    )
    for name, ran in simulate(experiment, workers=1).policies.items():
        exact = advice.policies[name].objective.mean
        assert ran.size_weighted_wait.mean == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("limit", [{"min_throughput": 0.9999}, {"max_wait": 0.5}])
def test_constraints_that_nothing_meets_are_said_plainly(limit, no_verdict):
    advice = advise(**limit, pairs=2000)
    assert not advice.feasible
    assert not advice.clear_winner
    assert advice.recommended in advice.policies
    assert "No policy was found to meet these constraints" in advice.finding[0]


def test_a_yardstick_is_never_recommended():
    advice = advise(state_delay=0, pairing="clock:2", pairs=2000)
    best, yardstick = (advice.policies[name] for name in (advice.recommended, "stale-least-work:0"))
    assert yardstick.wait.mean < best.wait.mean and best.deployable
    assert advice.strategy.policy == advice.deployable == advice.recommended
    assert advice.policies["classical"].clock == 2


def test_a_tuned_clock_is_the_one_in_the_strategy():
    advice = advise(fresh_coin=True, min_throughput=0.41, pairing="clock", pairs=2000)
    assert advice.strategy.pairing == f"clock:{advice.policies[advice.recommended].clock}"


def test_a_keyword_that_equals_its_default_overrides_the_experiment():
    advice = advise(Experiment(seed=5, source="blind", servers=3, pairs=200), seed=0)
    assert (advice.settings.seed, advice.settings.source) == (0, "stream")


def test_the_stored_form_reads_back_and_a_newer_one_is_refused(paper, tmp_path):
    path = tmp_path / "advice.json"
    path.write_text(paper.to_json())
    assert Advice.read(path) == paper
    path.write_text(paper.to_json().replace('"format_version": 1', '"format_version": 2', 1))
    with pytest.raises(InputError, match="format version 2"):
        Advice.read(path)


@pytest.mark.parametrize(
    "given",
    [
        {"objective": "median"},
        {"min_throughput": 51},
        {"min_throughput": math.nan},
        {"max_wait": 0},
        {"state_delay": -1},
        {"seconds_per_unit": 0.1},
        {"pairs": 3_000_001},
        {"load": 1.2},
        {"arrivals": "trace"},
    ],
)
def test_a_bad_option_is_named(given):
    with pytest.raises(InputError) as raised:
        advise(**given)
    assert raised.value.option in given
