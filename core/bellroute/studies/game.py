"""`solve` for a game: its values, and the strategies that reach them."""

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, Literal

from bellroute.errors import InputError, require, whole
from bellroute.games.game import Game
from bellroute.games.strategy import GameStrategy
from bellroute.options import Option, declared, flag
from bellroute.presentable import Presentable, Worded
from bellroute.quantum.link import Demand, Link
from bellroute.quantum.link_files import link_from
from bellroute.solver.entangled import GameSolver

MAX_DIMENSION = 8
_PANEL = "Game"
# The link's fields that describe a pair of qubits, or reading one.
_STATE = ("counts", "pair_log", "state", "noise", "fidelity", "coherence_ms", "t1_ms", "t2_ms")
_READOUT = ("readout_error", "readout_error_a", "readout_error_b")


@dataclass(frozen=True)
class Values:
    """A game's mean payoffs, from least to greatest.

    Attributes:
        classical: The most with shared randomness alone. It is exact.
        entangled: That of the best strategy found, on the link.
        quantum_bound: No strategy earns more, on any state of any dimension.
        oracle: The most that the sides could earn if each saw both inputs.
    """

    classical: float
    entangled: float
    quantum_bound: float
    oracle: float


@dataclass(frozen=True, repr=False)
class GameSolution(Presentable):
    """What entanglement is worth in a game.

    Attributes:
        gain: The entangled value less the classical one.
        proved_optimal: Whether the entangled value meets the bound, to within a millionth of the
            oracle's lead over the classical value.
        bound_method: Where the bound comes from.
        critical_fidelity: The fidelity at use below which no gain was found, with perfect readout;
            None if none was at any. It is for the link's kind of noise or, with `best_state` or a
            larger dimension, for white noise on the strategy's state.
        critical_efficiency: The efficiency at both sides below which no gain was found, on this
            link or with the best state for each efficiency; None if none was at any.
        best_state: Whether the state was optimised too.
        strategy: Both strategies, with the game and the link. Its `save` writes a strategy file.
    """

    value: Values
    gain: float
    proved_optimal: bool
    bound_method: str
    critical_fidelity: float | None
    best_state: bool
    _: KW_ONLY
    format: Literal["bellroute-game-solution"] = "bellroute-game-solution"
    format_version: Literal[1] = 1
    critical_efficiency: float | None = None
    strategy: GameStrategy

    finding = Worded()


def _check_link(link: Link, dimension: int, rounds_hz: float | None) -> None:
    """Refuse what the answer could not take into account."""
    for name in (*_STATE, *_READOUT) * (dimension > 2):
        if getattr(link, name) != getattr(Link, name):
            reason = "it is for qubits, and --dimension is above 2"
            raise InputError(f"{flag(name)} cannot apply: {reason}", name)
    if link.rate_hz is not None and rounds_hz is None:
        raise InputError(
            f"the link makes {link.rate_hz:,g} pairs a second, so the gain depends on how often "
            "the game is played: give --rounds-hz",
            "rounds_hz",
        )


def refuse_game_options(options: Mapping[str, Any]) -> None:
    """Refuse, for a workload, any of these options that only a game takes."""
    for name in sorted(options.keys() & declared(solve_game).keys()):
        raise InputError(
            f"{flag(name)} is for a game, which --game FILE gives in place of a workload"
        )


def solve_game(
    game: Annotated[
        Game | str | os.PathLike[str] | None,
        Option(
            "A table of input_a, input_b, action_a, action_b, payoff and chance, in place of "
            "routing.",
            _PANEL,
            metavar="FILE",
        ),
    ] = None,
    *,
    dimension: Annotated[int, Option("Each side's dimension; 2 is a qubit.", _PANEL)] = 2,
    rounds_hz: Annotated[
        float | None, Option("Rounds played each second, for a link with a pair rate.", _PANEL)
    ] = None,
    **options: Any,
) -> GameSolution:
    """The game's values, on the link that `options` describe or with `state="best"`."""
    for name in sorted(options.keys() - declared(link_from, Link).keys()):
        raise InputError(f"{flag(name)} is for routing, and does not apply to a game", name)
    if isinstance(game, str | os.PathLike):
        game = Game.read(game)
    if not isinstance(game, Game):
        raise InputError(f"game must be a Game or a file's name, not {game!r}", "game")
    link = link_from(**options)
    dimension = whole(dimension, "dimension", 2, MAX_DIMENSION)
    sound = rounds_hz is None or 1e-6 <= rounds_hz <= 1e9
    require(sound, "rounds_hz", "from 1e-6 to 1e9", rounds_hz)
    _check_link(link, dimension, rounds_hz)
    demand = None if rounds_hz is None else Demand(1 / rounds_hz, regular=False)
    solver, quality = GameSolver(game), link.quality(demand or Demand(1.0))
    strategy, gain = solver.entangled(link, quality, dimension)
    # Rounding must not put values that are equal in the wrong order.
    oracle = max(game.oracle, solver.classical)
    entangled = min(solver.classical + gain, oracle)
    bound, method, proved = solver.bound(gain)
    hopeless = proved and not gain
    return GameSolution(
        value=Values(solver.classical, entangled, max(min(bound, oracle), entangled), oracle),
        gain=gain,
        proved_optimal=proved,
        bound_method=method,
        critical_fidelity=None if hopeless else solver.critical_fidelity(strategy),
        critical_efficiency=None if hopeless else solver.critical_efficiency(strategy),
        best_state=link.best_state,
        strategy=replace(strategy, demand=demand),
    )
