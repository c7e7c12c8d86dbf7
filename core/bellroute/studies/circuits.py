"""`circuits`: a strategy as one circuit for each pair of inputs, with a manifest."""

import json
import os
from bisect import bisect
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bellroute import versioned
from bellroute.arrays import Complexes
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.folders import claim
from bellroute.games.game import Game
from bellroute.games.strategy import GameStrategy, Measurement
from bellroute.policies.entangled import Angles
from bellroute.quantum import qasm
from bellroute.quantum.link import Link
from bellroute.quantum.planes import Z_X, Planes
from bellroute.solver.classical import best_classical
from bellroute.solver.export import entangled_rule, ideal_state
from bellroute.solver.planning import make_strategy, resolve
from bellroute.studies.game import solve_game
from bellroute.studies.laboratory import (
    Bins,
    Routing,
    RoutingGames,
    Subject,
    refuse_others,
    subject_of,
)

MANIFEST = "manifest.json"
# Binning costs about the square of a bin's width, so this many stand for exact sizes.
_FINE_BINS = 100


@dataclass(frozen=True)
class Circuit(versioned.Stored):
    file: str
    input_a: str
    input_b: str


@dataclass(frozen=True, kw_only=True)
class Manifest(versioned.StoredFile):
    """What a folder of circuits plays, which is all that `certify` needs to score their counts.

    Attributes:
        circuits: One for each pair of inputs that occurs. Counts come back in this order.
        gain: The circuits' mean payoff with no noise, less the classical value.
        binning_cost: What they would add to that if they were given exact sizes.
        options: How many options the solved strategy mixes. The circuits play the best.
        routing: The workload, if the game is routing.
        strategy: The game, the state, and each input's axis and action for each outcome.
    """

    format: Literal["bellroute-circuits"] = "bellroute-circuits"
    format_version: Literal[1] = 1
    circuits: tuple[Circuit, ...]
    gain: float
    binning_cost: float = 0.0
    options: int = 1
    routing: Routing | None = None
    strategy: GameStrategy

    _max_mib = 64


def classical_value(game: Game, routing: Routing | None) -> float:
    """The most that shared randomness earns, even with sight of exact sizes."""
    value = best_classical(game.weights)[0]
    return max(value, routing.bound) if routing else value


def _payoff(strategy: GameStrategy, detectors: Link | None = None) -> float:
    """What its circuits earn with no noise but this link's readout errors and loss."""
    ket, played = qasm.nearest_ket(strategy.state), replace(strategy, link=detectors or Link())
    return strategy.game.value(played.behaviour(np.outer(ket, ket.conj())))


def _binned(
    games: RoutingGames, bins: int, option: Angles, planes: Planes, state: Complexes
) -> GameStrategy:
    """One option as a strategy in the binned game: a bin is played as its mean size would be."""
    sizes, sides = games.solver.inputs(bins=bins), []
    game = games.solver.game(games.routing.split, games.unit, bins)
    for side in (0, 1):
        means = sizes.table(sizes.sizes[side]).sum(1 - side) / sizes.table(1.0).sum(1 - side)
        sides.append(tuple(_measurement(option, planes, side, size) for size in means.tolist()))
    # Unless it was solved for loss, a router that detects nothing takes server 0.
    a, b = (("0",) * len(each) for each in sides)
    return GameStrategy(game=game, classical=(a, b), measurements=(*sides,), state=state)  # type: ignore[arg-type]


def _measurement(option: Angles, planes: Planes, side: int, size: float) -> Measurement:
    actions, default = ("0", "1"), None
    if option.steps and option.defaults:
        default = actions[option.defaults[side][bisect(option.steps[side], size)] < 0]
    return Measurement(actions, planes.axis(side, option.at(side, size) or 0.0), undetected=default)


def _for_routing(experiment: Experiment, bins: int | None) -> Manifest:
    games, given = RoutingGames(experiment, bins), experiment.strategy
    if given is None:
        solved = resolve("entangled", experiment, games.solver).rule
        given = make_strategy(experiment, {"entangled": solved}, "entangled")
    rule, own = entangled_rule(given), experiment.link.state
    planes = rule.planes or Z_X
    state = own.matrix if own and rule.planes and not planes.state else ideal_state(planes)
    # The payoff is linear, so no coin adds to that of the best option, nor do swaps and flips.
    plays = [
        (_binned(games, games.bins, option, planes, state), option)
        for option in rule.options
        if option.form != "unused"
    ]
    if not plays:
        raise InputError("there are no circuits, because this strategy never measures a pair")
    strategy, option = max(plays, key=lambda play: _payoff(play[0], experiment.link))
    cost = 0.0
    if games.routing.binned:
        cost = _payoff(_binned(games, _FINE_BINS, option, planes, state)) - _payoff(strategy)
    return replace(_manifest(strategy, games.routing), binning_cost=cost, options=len(rule.options))


def _manifest(strategy: GameStrategy, routing: Routing | None = None) -> Manifest:
    if strategy.dimension > 2:
        cause = f"this strategy has dimension {strategy.dimension}"
        raise InputError(f"circuits are for one qubit a side, and {cause}", "dimension")
    if strategy.measurements is None:
        raise InputError(
            "there are no circuits, because no strategy on these qubits was found to beat the "
            "classical one: solve --game says whether another state or link would"
        )
    game, (a, b) = strategy.game, strategy.game.inputs
    # Labels are a user's text, so files are named by the inputs' places.
    width = len(str(max(len(a), len(b)) - 1))
    listed = tuple(
        Circuit(f"a{x:0{width}}-b{y:0{width}}.qasm", a[x], b[y])
        for x, y in np.argwhere(game.chances > 0).tolist()
    )
    gain = _payoff(strategy) - classical_value(game, routing)
    return Manifest(circuits=listed, gain=gain, routing=routing, strategy=strategy)


def _program(strategy: GameStrategy, circuit: Circuit) -> str:
    comments, gates = [], []
    for side, label in enumerate((circuit.input_a, circuit.input_b)):
        chosen = (strategy.measurements or ())[side][strategy.game.inputs[side].index(label)]
        name, zero, one = map(json.dumps, (label, *chosen.actions))
        comments.append(f"{'AB'[side]} has input {name}, and plays {zero} on 0 and {one} on 1.")
        gates.append(qasm.along(chosen.axis or (0, 0, 1)))
    return qasm.circuit(comments, strategy.state, *gates)


def circuits(
    subject: Subject | None = None,
    *,
    out: str | os.PathLike[str],
    bins: Bins = None,
    **options: Any,
) -> Manifest:
    """Write an OpenQASM 3 circuit for each pair of inputs, and `manifest.json`, in a folder.

    The subject is an `Experiment`, a `Game` or a `GameStrategy`. It takes the other options of
    `bellroute circuits` too, such as `game="chsh.csv"` or `sizes="values:1,10"`.
    """
    inputs = [str(each) for each in options.values() if isinstance(each, str | os.PathLike)]
    subject = subject_of(subject, options)
    if isinstance(subject, Experiment):
        manifest = _for_routing(subject, bins)
    else:
        refuse_others({"bins": bins}, "the table")
        solved = solve_game(subject, **options).strategy if isinstance(subject, Game) else subject
        manifest = _manifest(solved)
    # An earlier set may have been larger, and none of it must pass for part of this one.
    earlier = [path.name for path in Path(out).expanduser().glob("a[0-9]*-b[0-9]*.qasm")]
    with claim(out, "manifest", earlier, inputs) as folder:
        for each in manifest.circuits:
            versioned.write_text(folder / each.file, _program(manifest.strategy, each))
        manifest.save(folder / MANIFEST)
    return manifest
