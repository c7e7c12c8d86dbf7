"""Games on imperfect links, and the strategy that a router and a source play."""

import itertools
import json
import math
import subprocess
import sys

import numpy as np
import pytest

from bellroute import GameStrategy, InputError, Link, solve
from bellroute.games.strategy import outcome_chances
from bellroute.quantum.bell import PAULI_SIGNS
from bellroute.quantum.state import PHI_PLUS, density
from tests.core.games.test_values import example

CHSH, ROOT = example("chsh"), math.sqrt(2)


@pytest.mark.parametrize(
    ("options", "chsh"),
    [
        ({"fidelity": 0.9}, 2 * ROOT * 2.6 / 3),
        ({"fidelity": 0.7}, 2),
        ({"fidelity": 0.7, "noise": "dephasing"}, 2 * math.hypot(1, 0.4)),
        ({"readout_error": 0.03}, 2 * ROOT * 0.94**2),
        ({"availability": 0.25}, 1.5 + ROOT / 2),
        ({"availability": 0}, 2),
        ({"availability": 0.25, "state": "best"}, 1.5 + ROOT / 2),
        ({"state": [0, 0.6, 0.8j, 0]}, 2 * math.hypot(1, 0.96)),
        ({"fibre_km": 20, "coherence_ms": 1}, 2 * ROOT * math.exp(-0.1)),
        # With one slot, a round finds a pair if one came since the round before.
        ({"pair_rate_hz": 300, "rounds_hz": 100}, 0.5 + 1.5 * ROOT),
    ],
)
def test_chsh_has_its_closed_form(options, chsh):
    solution = solve(CHSH, **options)
    assert solution.value.entangled == pytest.approx(0.5 + chsh / 8, abs=1e-7)
    assert CHSH.value(solution.strategy.mean_behaviour()) == pytest.approx(0.5 + chsh / 8, abs=1e-7)
    assert (solution.strategy.measurements is None) == (chsh == 2)


def test_pairs_that_have_aged_too_much_are_left_alone():
    solution = solve(CHSH, pair_rate_hz=100, rounds_hz=100, coherence_ms=20)
    strategy = solution.strategy
    quality = strategy.link.quality(strategy.demand)
    gains = np.maximum(strategy.link.visibility(quality.fidelities) * ROOT / 4 - 0.25, 0)
    assert solution.gain == pytest.approx(quality.shares @ gains, abs=1e-9)
    assert strategy.min_fidelity == pytest.approx(solution.critical_fidelity, abs=0.002)
    assert 0.1 < strategy.usable < quality.shares.sum() - 0.1


def test_chsh_survives_white_noise_to_0_78_and_any_dephasing():
    assert solve(CHSH).critical_fidelity == pytest.approx((3 / ROOT + 1) / 4, abs=1e-7)
    assert solve(CHSH, noise="dephasing").critical_fidelity == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("noise", ["werner", "damping"])
def test_the_gain_ends_at_the_critical_fidelity(noise):
    game = example("gardiner")
    critical = solve(game, noise=noise).critical_fidelity
    above, below = (solve(game, noise=noise, fidelity=critical + step) for step in (1e-3, -1e-3))
    assert above.gain > 0 == below.gain
    assert below.critical_fidelity == pytest.approx(critical, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "best", "fidelity": 0.9}, "--fidelity cannot apply: --state best sets"),
        ({"dimension": 3, "t2_ms": 1}, "--t2-ms cannot apply"),
        ({"dimension": 3, "readout_error": 0.1}, "it is for qubits"),
        ({"dimension": 9}, "from 2 to 8"),
        ({"pair_rate_hz": 10}, "give --rounds-hz"),
        ({"rounds_hz": 0}, "rounds-hz must be"),
        ({"load": 0.5}, "--load .* routing"),
    ],
)
def test_options_that_cannot_apply_are_refused_with_the_reason(options, message):
    with pytest.raises(InputError, match=message):
        solve(CHSH, **options)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gardiner", {"state": "best", "readout_error_a": (0.004, 0.001)}),
        ("chsh", {"link": Link(fidelity=0.95, noise="damping", readout_error_b=(0.0, 0.05))}),
        ("magic-square", {"dimension": 3}),
    ],
)
def test_a_saved_strategy_plays_to_its_value_and_sends_no_signal(name, options, tmp_path):
    solution = solve(example(name), **options)
    solution.strategy.save(tmp_path / "s.json")
    strategy = GameStrategy.read(tmp_path / "s.json")
    assert strategy == solution.strategy
    game, total, marginals = strategy.game, 0, {}
    for (x, a), (y, b) in itertools.product(*map(enumerate, strategy.measurements)):
        joint = outcome_chances(strategy.state, a, b, strategy.link.readout)
        assert marginals.setdefault(("A", x), joint.sum(1)) == pytest.approx(joint.sum(1))
        assert marginals.setdefault(("B", y), joint.sum(0)) == pytest.approx(joint.sum(0))
        chosen = [[*map(game.actions[s].index, m.actions)] for s, m in enumerate((a, b))]
        total += (joint * game.weights[x, y][np.ix_(*chosen)]).sum()
    assert solution.gain > 0
    assert total == pytest.approx(solution.value.entangled, abs=1e-9)


@pytest.mark.parametrize("herald", range(4))
def test_the_axes_correct_for_each_herald(herald):
    strategy = solve(CHSH).strategy
    correlation = (PHI_PLUS * PAULI_SIGNS[herald])[1:, 1:]
    for x, y in np.ndindex(2, 2):
        a, b = strategy.measurements[0][x], strategy.measurements[1][y]
        both = outcome_chances(density(PHI_PLUS), a, b) @ (1, -1) @ (1, -1)
        turned = strategy.axis(0, x, herald) @ correlation @ strategy.axis(1, y, herald)
        assert turned == pytest.approx(both)
        assert a.axis[1] == b.axis[1] == 0


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (("format_version",), 2, "a newer Bellroute"),
        (("classical", 0, 0), "up", "'up' is not one of side A's actions"),
        (("classical", 1), ["0"], "side B needs an action for each input"),
        (("measurements", 0, 0, "axis"), [0, 0, 2], "length 1"),
        (("measurements", 0, 0, "axis"), None, "has an axis"),
        (("state", "real", 0, 0), 0.9, "density matrix"),
        (("state", "real", 0), [1], "rows of equal length"),
        (("game", "chances", 0, 0), 0.5, "sum to 1.25"),
        (("game", "payoffs", 0, 0, 0, 0), None, "must be finite"),
    ],
)
def test_a_damaged_strategy_file_is_refused(place, value, message, tmp_path):
    solve(CHSH).strategy.save(path := tmp_path / "s.json")
    part = data = json.loads(path.read_text())
    for step in place[:-1]:
        part = part[step]
    part[place[-1]] = value
    path.write_text(json.dumps(data))
    with pytest.raises(InputError, match=message):
        GameStrategy.read(path)


def test_a_service_can_play_a_strategy_without_the_heavy_libraries(tmp_path):
    solve(example("hedging")).strategy.save(tmp_path / "s.json")
    program = (
        "import sys, bellroute; s = bellroute.GameStrategy.read(sys.argv[1]); "
        "print(round(s.game.value(s.mean_behaviour()), 7), "
        "*{'scipy', 'numba', 'polars', 'pandas', 'clarabel'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", program, tmp_path / "s.json"]
    assert subprocess.check_output(command, text=True).split() == ["0.8123396"]
