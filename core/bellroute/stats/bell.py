"""The result of a Bell test."""

from dataclasses import dataclass

from bellroute.quantum.counts import Counts
from bellroute.quantum.source import SourceName
from bellroute.stats.intervals import Interval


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
        chsh: S and its 95% interval, or None if no round had a pair.
        expected_chsh: What the emulated link should give. None for a device.
        measured: The rounds in which both ends gave an outcome. S is from these alone.
        no_pair_share: The share of rounds in which both ends said that there was no pair.
        fidelity: The mean of the estimates that came with the measured pairs.
        counts: The measured rounds by settings and corrected outcomes.
        valid: Whether no check failed.
    """

    format_version: int = 1
    chsh: Interval | None
    expected_chsh: float | None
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
