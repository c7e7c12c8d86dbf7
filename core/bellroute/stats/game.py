"""What a game paid when it was played through a stack."""

from dataclasses import dataclass
from typing import Literal

from bellroute.presentable import Presentable, Worded
from bellroute.quantum.source import SourceName
from bellroute.stats.intervals import Interval


@dataclass(frozen=True, kw_only=True, repr=False)
class GameResult(Presentable):
    """The result of `bench --strategy` on a game.

    Attributes:
        payoff: The mean over the rounds that both sides answered; None if there were none.
        gain: That less the exact classical value.
        expected: The solver's mean payoff, if the run had the source that it was solved for.
        devices: Their names, unless the source was emulated.
        decided_by: Rounds, by what decided both sides; `mixed` if they differ.
        counts: How often each input_a, input_b, action_a and action_b came together.
        problems: Why the run is not valid.
    """

    format: Literal["bellroute-game-result"] = "bellroute-game-result"
    format_version: Literal[1] = 1
    payoff: Interval | None
    classical: float
    gain: Interval | None
    expected: float | None
    source: SourceName
    devices: str | None
    strategy_digest: str
    seed: int
    rounds: int
    decided_by: dict[str, int]
    counts: tuple[tuple[str, str, str, str, int], ...]
    problems: tuple[str, ...]
    valid: bool

    finding = Worded()
