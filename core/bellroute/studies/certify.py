"""`certify`: what measured counts prove against the best classical strategy."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import InputError, require, require_type, whole, within
from bellroute.experiment.experiment import Experiment
from bellroute.games.game import Game, cell_name
from bellroute.games.strategy import GameStrategy
from bellroute.options import Option
from bellroute.presentable import Presentable, Worded
from bellroute.quantum.count_files import Trials, from_qiskit, read_trials
from bellroute.stats.certificate import Evidence, behaviour, could_be_drawn, signals
from bellroute.studies.circuits import MANIFEST, Manifest, classical_value
from bellroute.studies.laboratory import (
    Bins,
    Routing,
    RoutingGames,
    Subject,
    refuse_others,
    subject_of,
)
from bellroute.tables.text import FilePath, listed, naming

Inputs = Literal["drawn", "uniform", "fixed"]
# What a table has in place of an action, where a side detected nothing.
UNDETECTED = "none"


@dataclass(frozen=True)
class Gain:
    """The mean payoff less the classical value, and its one-sided lower confidence bound."""

    mean: float
    low: float


@dataclass(frozen=True)
class Waits:
    """The mean wait that routing by the counts gives, and a classical bound at its split."""

    measured: float
    classical: float
    split: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Certificate(Presentable):
    """What counts prove against the best classical strategy in a game.

    Attributes:
        certified: Whether the p-value is below 1 − `confidence`.
        log10_p: No classical strategy scores as well with a chance above 10 to this power.
        trials_needed: How many more trials with the same shares would be certified; 0 if these
            are, and None if no number would.
        payoff: The mean, with each pair of inputs at the game's own chance.
        classical: The most that a classical strategy earns.
        inputs: Each way of choosing inputs for which the bounds hold, as `--inputs` names them.
        signals: Whether one side's actions depend on the other's input.
        counts: Indexed like the game's payoffs.
    """

    format: Literal["bellroute-certificate"] = "bellroute-certificate"
    format_version: Literal[1] = 1
    certified: bool
    gain: Gain
    log10_p: float
    confidence: float
    trials: int
    trials_needed: int | None
    payoff: float
    classical: float
    wait: Waits | None
    inputs: tuple[Inputs, ...]
    signals: bool
    routing: Routing | None
    counts: list[list[list[list[int]]]]
    game: Game

    finding = Worded()
    assumed = Worded()


def _played(trials: Trials, game: Game, strategy: GameStrategy | None) -> Floats:
    """The counts by action. The strategy says what is played on a bit, or with no detection."""
    bits, outcomes, acts = trials.layout == "qiskit", [], []
    if bits and not (strategy and strategy.measurements and strategy.dimension == 2):
        raise InputError("Qiskit's counts are of bits, and need the --manifest of their circuits")
    if trials.uncounted:
        raise InputError(
            f"{listed(trials.uncounted)} may count further trials, and leaving any out voids a "
            "certificate. List a trial with no detection under the action that was played, and "
            "remove a column that counts nothing"
        )
    for side, actions in enumerate(game.actions):
        places, labels = range(len(game.inputs[side])), ("0", "1") if bits else actions
        chosen = [actions] * len(places)
        if strategy and strategy.measurements and bits:
            chosen = [each.actions for each in strategy.measurements[side]]
        elif strategy and UNDETECTED not in actions:
            labels = (*actions, UNDETECTED)
            chosen = [(*actions, strategy.undetected(side, place)) for place in places]
        outcomes.append(labels)
        acts.append(np.equal.outer(chosen, actions))
    table = trials.table((*game.inputs, *outcomes))
    if not table.any():
        raise InputError("there are no trials: every count is 0")
    return np.asarray(np.einsum("xyop,xoa,ypb->xyab", table, *acts, optimize=True), float)


def _ways(game: Game, counts: Floats, claimed: Inputs | None) -> dict[Inputs, Floats | None]:
    """How the inputs may have been chosen: as is claimed, or in any way that fits the counts."""
    uniform = np.full(game.chances.shape, 1 / game.chances.size)
    draws: dict[Inputs, Floats] = {"drawn": game.chances, "uniform": uniform}
    if claimed is None and np.allclose(game.chances, uniform, rtol=1e-9, atol=0):
        del draws["uniform"]
    ways: dict[Inputs, Floats | None] = {
        n: c for n, c in draws.items() if could_be_drawn(counts, c)
    }
    # A rare pair may by chance not be drawn, but otherwise its absence is a mistake.
    for pair in np.argwhere((game.chances > 0) & ~counts.any(axis=(2, 3))) if not ways else ():
        raise InputError(f"no trial has {cell_name(game.labels, pair)}, which the game needs")
    ways["fixed"] = None
    if claimed and claimed not in ways:
        chances = "the game's" if claimed == "drawn" else "equal"
        raise InputError(
            f"the pairs of inputs did not come at {chances} chances, so --inputs {claimed} is "
            "not true of them",
            "inputs",
        )
    return {claimed: ways[claimed]} if claimed else ways


def certify(
    counts: FilePath | Mapping[tuple[Any, Any, Any, Any], int] | list[dict[str, int]],
    subject: Subject | None = None,
    *,
    manifest: Annotated[
        Manifest | FilePath | None,
        Option("The folder that circuits wrote, which fixes the game.", "Game", metavar="DIR"),
    ] = None,
    confidence: Annotated[float, Option("Of the lower bound, and of the certificate.")] = 0.99,
    inputs: Annotated[
        Inputs | None,
        Option(
            "Inputs were drawn afresh for each trial at the game's chances, or at uniform ones, or "
            "each pair had a fixed number of trials.",
            default="the weakest answer of those that fit the counts",
        ),
    ] = None,
    bins: Bins = None,
    **options: Any,
) -> Certificate:
    """Score counts as they fell, against the best classical strategy of a game fixed beforehand.

    `counts` is a file, a count for each (input_a, input_b, action_a, action_b), or a list of
    Qiskit's counts. The subject is an `Experiment`, a `Game` or a `GameStrategy`, or comes from
    `manifest` or the other options of `bellroute certify`, such as `sizes="values:1,10"`.
    """
    require(
        0.5 <= within(confidence, "confidence") < 1,
        "confidence",
        "from 0.5 to below 1, such as 0.99",
        confidence,
    )
    require(inputs in (None, *get_args(Inputs)), "inputs", "drawn, uniform or fixed", inputs)
    require_type(counts, str | os.PathLike | Mapping | list, "counts", "a file, dictionary or list")
    routing = circuits = None
    if manifest is not None:
        refuse_others(options | {"game": subject}, "the manifest")
        if not isinstance(manifest, Manifest):
            manifest = Manifest.read(Path(manifest, MANIFEST * os.path.isdir(manifest)))
        subject, routing = manifest.strategy, manifest.routing
        circuits = {each.file: (each.input_a, each.input_b) for each in manifest.circuits}
    if isinstance(subject := subject_of(subject, options), Experiment):
        games = RoutingGames(subject, bins)
        subject, routing, bins = games.game, games.routing, None
    refuse_others(options | {"bins": bins}, "the table")
    game, strategy = (subject, None) if isinstance(subject, Game) else (subject.game, subject)
    if isinstance(counts, Mapping):
        cells = {tuple(map(str, c)): whole(n, "counts", 0, 1e15) for c, n in counts.items()}
        require({*map(len, cells)} == {4}, "counts", "keyed by two inputs and two actions", counts)
        trials, counts = Trials(cells, "table"), "counts"  # type: ignore[arg-type]
    elif isinstance(counts, list):
        trials, counts = from_qiskit(json.dumps(counts, default=float), circuits), "counts"
    else:
        trials = read_trials(counts, circuits)
    with naming(counts, "counts"):
        table = _played(trials, game, strategy)
        ways = _ways(game, table, inputs or ("fixed" if trials.layout == "qiskit" else None))
    evidence, level = Evidence(game, table, [*ways.values()]), 1 - confidence
    classical, shares = classical_value(game, routing), behaviour(game, table)
    payoff, log10_p, total = game.value(shares), evidence.log10_p(classical), int(table.sum())
    certified = log10_p < math.log10(level)
    needed = total if certified else evidence.trials_needed(classical, level)
    wait = None
    if routing:
        split = float(np.vdot(game.chances, shares[:, :, 0, 1] + shares[:, :, 1, 0]))
        unsaved = routing.bunched_wait - routing.price * split
        wait = Waits(unsaved - payoff, unsaved - classical, split)
    return Certificate(
        certified=certified,
        gain=Gain(payoff - classical, evidence.least_value(level) - classical),
        log10_p=log10_p,
        confidence=confidence,
        trials=total,
        trials_needed=needed and needed - total,
        payoff=payoff,
        classical=classical,
        wait=wait,
        inputs=tuple(ways),
        signals=signals(table),
        routing=routing,
        counts=table.astype(int).tolist(),
        game=game,
    )
