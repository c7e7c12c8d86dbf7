"""The game that a laboratory plays: a user's own, or routing at a fixed price."""

import os
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from bellroute import versioned
from bellroute.errors import InputError, require, require_type, whole
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.runs import read_strategy
from bellroute.games.game import Game
from bellroute.games.strategy import GameStrategy
from bellroute.model.joint_sizes import BINS
from bellroute.options import Option, flag
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import formula_notes
from bellroute.studies.game import refuse_game_options

DEFAULT_BINS = 8
Subject = Experiment | Game | GameStrategy
Bins = Annotated[
    int | None,
    Option(
        "Ranges of size that a router tells apart.",
        "Workload",
        f"each size if there are up to {BINS}, or else {DEFAULT_BINS}",
    ),
]


@dataclass(frozen=True)
class Routing(versioned.Stored):
    """The workload behind a routing game, which pays the wait saved less `price` for a split.

    Attributes:
        sizes: As `--sizes` has them, or the name of a trace.
        bunched_wait: The mean wait if no pair is split.
        bound: The most that classical routers earn if they see more than the game's inputs.
        exact: Whether that is for exact sizes. For a log's joint sizes it may be for ranges.
        binned: Whether an input stands for several sizes.
    """

    load: float
    split: float
    sizes: str
    order: str
    price: float
    bunched_wait: float
    bound: float
    exact: bool
    binned: bool
    notes: tuple[str, ...]


def subject_of(given: Subject | None, options: dict[str, Any]) -> Subject:
    """What is given, or else what the options `game` or `strategy` name, or else their workload.

    A game's options are left in `options`, and the others are taken out.
    """
    if isinstance(path := options.get("strategy"), str | os.PathLike):
        options["strategy"] = read_strategy(path)
    if given is None and isinstance(options.get("strategy"), GameStrategy):
        given = options.pop("strategy")
    elif given is None and isinstance(given := options.pop("game", None), str | os.PathLike):
        given = Game.read(given)
    require_type(given, Subject | None, "game", "a Game, a GameStrategy or an Experiment")
    if isinstance(given, GameStrategy):
        refuse_others(options, "a game's strategy file")
    if isinstance(given, Game | GameStrategy):
        return given
    refuse_game_options(options)
    given = (given or Experiment()).changed(**options)
    options.clear()
    if given.strategy and not given.trace and "sizes" not in given.given:
        if given.strategy.sizes is None:
            raise InputError("this strategy does not record its sizes: give --sizes or --trace")
        given = given.changed(sizes=given.strategy.sizes)
    return given


def refuse_others(options: dict[str, Any], source: str) -> None:
    for name in [name for name, value in options.items() if value is not None]:
        raise InputError(f"{flag(name)} cannot apply: {source} fixes the game", name)


class RoutingGames:
    """A workload's games, whose inputs are sizes in the unit of `--sizes` or of the trace."""

    def __init__(self, experiment: Experiment, bins: int | None) -> None:
        notes, split, trace = formula_notes(experiment), experiment.split, experiment.trace
        require(0 < split < 1, "split", "above 0 and below 1 for a game to be played", split)
        form, _, values = experiment.sizes.strip().lower().partition(":")
        written = np.array(values.split(","), float) if form == "values" else np.ones(1)
        self.unit = float((trace.sizes if trace else written).mean())
        self.solver = solver = Solver(experiment.model)
        self.bins = whole(BINS if bins is None else bins, "bins", 2, BINS)
        binned = solver.inputs(bins=self.bins).binned
        if binned and bins is None:
            self.bins = DEFAULT_BINS
        best, bunched = solver.classical(split), experiment.model.wait(0.0)
        least = best.figures.wait_bound
        self.routing = Routing(
            load=experiment.load,
            split=split,
            sizes=trace.name if trace else experiment.sizes,
            order=experiment.order,
            price=best.price,
            bunched_wait=bunched,
            bound=bunched - (least or best.figures.wait) - best.price * split,
            exact=least is not None,
            binned=binned,
            notes=notes,
        )
        self.game = solver.game(split, self.unit, self.bins)
