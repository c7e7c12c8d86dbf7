"""The parts of a report. The terminal, the page, the notebook and images all draw these."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from markupsafe import Markup

from bellroute.errors import InputError
from bellroute.reports.plots import Plot

Tone = Literal["good", "warn", "bad", "plain"]
Record = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    """A table's cell, the small print below it, and whether it shows that something is wrong."""

    text: str
    below: tuple[str, ...] = ()
    alarm: bool = False


@dataclass(frozen=True)
class Table:
    """Formatted rows, each named by its first cell. Columns listed in `prose` hold sentences."""

    name: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]
    caption: str = ""
    prose: Sequence[str] = ()
    colours: Mapping[str, str] = field(default_factory=dict)

    @property
    def cells(self) -> list[list[Cell]]:
        """The rows, with plain text as cells."""
        return [[Cell(c) if isinstance(c, str) else c for c in row] for row in self.rows]


@dataclass(frozen=True)
class Points:
    """A list of statements. With a tone it is set in a box, and the first is emphasised."""

    lines: Sequence[str]
    heading: str = ""
    tone: Tone | None = None


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Command:
    """A command line to copy, and what it does."""

    purpose: str
    line: str


# Text is a paragraph, Markup appears on the page alone, and None is left out.
Part = Table | Plot | Points | Heading | Command | Markup | str | None
_Named = TypeVar("_Named", Table, Plot)


@dataclass(frozen=True)
class Report:
    """A result, described for a reader.

    Attributes:
        answer: What the user asked, which every view opens with.
        summary: The evidence that every view shows. The terminal leaves out its plots.
        details: What the page adds.
    """

    title: str
    subtitle: str
    answer: Points
    summary: Sequence[Part]
    details: Sequence[Part] = ()

    def find(self, kind: type[_Named], name: str | None) -> _Named:
        """The table or plot of this name. The main one is the trade-off, or else the first."""
        named = {p.name: p for p in (*self.summary, *self.details) if isinstance(p, kind)}
        if name is None and named:
            return named.get("trade-off", next(iter(named.values())))
        if name not in named:
            what = kind.__name__.lower()
            others = f" {name!r}: choose from {', '.join(named)}" if named else ""
            raise InputError(f"this result has no {what}{others}", "name")
        return named[name]


def section(heading: str, *parts: Part) -> Iterator[Part]:
    """These parts under a heading, or nothing if the first is missing or empty."""
    first = parts[0] if parts else None
    if first and getattr(first, "rows", True) and getattr(first, "lines", True):
        yield from (Heading(heading), *parts)
