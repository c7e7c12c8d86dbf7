"""The results of playing a game on real services: a user's own, or CHSH as a Bell test."""

from dataclasses import dataclass
from typing import Literal

from bellroute.presentable import Presentable, Worded
from bellroute.quantum.chsh import Counts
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


@dataclass(frozen=True)
class Check:
    """One check. `passed` is None if it could not be made, and `detail` then says why."""

    name: str
    passed: bool | None
    detail: str


@dataclass(frozen=True, kw_only=True)
class BellResult:
    """What a Bell test found.

    Attributes:
        chsh: S and its 95% interval, with no detection counted as +1. None if no round had a pair.
        expected_chsh: What the emulated link should give. None for a device.
        coincidence_chsh: S from only the rounds in which both ends detected their half.
        detected: For each end, the share of the measured rounds in which it did.
        measured: The rounds in which both ends measured a pair. S is from these alone.
        no_pair_share: The share of rounds in which both ends said that there was no pair.
        fidelity: The mean of the estimates that came with the measured pairs.
        counts: The measured rounds by settings and corrected outcomes.
        valid: Whether no check failed.
    """

    format_version: int = 1
    chsh: Interval | None
    expected_chsh: float | None
    coincidence_chsh: Interval | None
    detected: tuple[float, float] | None
    source: SourceName
    answered_by: str
    emulated: bool
    back_channel: str | None
    rounds: int
    measured: int
    no_pair_share: float
    expected_no_pair_share: float | None
    fidelity: float | None
    counts: Counts | None
    checks: tuple[Check, ...]
    valid: bool
