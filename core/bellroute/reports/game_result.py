"""The report of `bench --strategy` on a game."""

import math
from collections.abc import Iterator

from bellroute.games.game import LABEL_COLUMNS
from bellroute.reports.numbers import count, interval, number
from bellroute.reports.parts import Points, Record, Report, Table, section
from bellroute.reports.plots import Axis, Guide, Plot, Series, categories, colour
from bellroute.stats.game import GameResult

_COUNTS_SHOWN = 256
_SOURCES = {
    "live": "The source is emulated: each router told the broker its measurement while deciding.",
    "blind": "The routers had shared randomness only, so any gain is chance.",
}
_VERDICTS = {1: "beats", 0: "is not resolved from", -1: "is below"}


def finding(result: GameResult) -> Iterator[str]:
    """The mean payoff beside the classical value, and then what it rests on."""
    if (payoff := result.payoff) and result.gain:
        width = (payoff.high or 0) - (payoff.low or 0)
        digits = max(1 - math.floor(math.log10(width)), 0) if width > 1e-12 else 4
        verdict = _VERDICTS[result.gain.sign] if result.valid else "shows nothing about"
        yield (
            f"The mean payoff of {interval(payoff, digits)} {verdict} the classical value of "
            f"{number(result.classical, digits)}."
        )
        if result.expected is not None:
            yield f"The solver expects {number(result.expected, digits)}."
    if mixed := result.decided_by.get("mixed"):
        yield f"In {count(mixed)} rounds only one router fell back, so the two did not coordinate."
    yield from (f"Invalid: {problem}." for problem in result.problems)
    yield f"Measured on {result.devices!r}." if result.devices else _SOURCES[result.source]


def describe(result: GameResult) -> Report:
    """The answer, what decided the rounds, and the counts."""
    points = Series("measured", [0], [result.payoff or math.nan], colour("entangled"), marker=0)
    limit = Series("classical", [1], [result.classical], colour("classical"), marker=1)
    axes = categories("Strategy", ("measured", "classical")), Axis("Mean payoff")
    marks: list[Series | Guide] = [points, limit, Guide("y", result.classical, "dash")]
    decided = [(name, count(rounds)) for name, rounds in result.decided_by.items()]
    summary: list[Table | Plot] = [
        Plot("payoff", "Mean payoff, with its 95% interval", *axes, marks),
        Table("rounds", ("decided by", "rounds"), decided),
    ]
    cells = [(*labels, count(times)) for *labels, times in result.counts[:_COUNTS_SHOWN]]
    columns = [name.replace("_", " ") for name in (*LABEL_COLUMNS, "count")]
    counts = Table("counts", columns, cells, "The commonest come first. counts.csv has them all.")
    setting = f"{count(result.rounds)} rounds, with 95% intervals. Seed {result.seed}."
    answer = Points(result.finding, tone="plain" if result.valid else "bad")
    details = list(section("Inputs and actions", counts))
    return Report("The game, played through two routers", setting, answer, summary, details)


def rows(result: GameResult) -> list[Record]:
    """A row for each two inputs and two actions that occurred."""
    return [dict(zip((*LABEL_COLUMNS, "count"), row, strict=True)) for row in result.counts]
