"""`--size-from`: where a proxy finds a request's size."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from bellroute.csv_cells import cell_text, write_csv
from bellroute.errors import InputError, number, require
from bellroute.versioned import Stored

FORMS = "header:NAME, query:NAME, body:BASE,PER_BYTE or table:FILE"
MAX_TABLE_ROWS = 1000

_COLUMNS = ("method", "path", "seconds")
_NAME = {"header": r"[A-Za-z0-9_-]{1,100}", "query": r"[A-Za-z0-9_.-]{1,100}"}


def checked_name(kind: str, name: str, option: str) -> str:
    """A header's or a query parameter's name, if it is one that both proxies can read."""
    rule = f"a {kind} name of letters, digits, - and _"
    require(bool(re.fullmatch(_NAME[kind], name)), option, rule, name)
    return name


@dataclass(frozen=True)
class Route(Stored):
    """A row of a size table. `*` is any method, or any one segment of a path."""

    method: str
    path: str
    seconds: float

    def __post_init__(self) -> None:
        method = bool(re.fullmatch(r"\*|[A-Z_-]{1,20}", self.method))
        require(method, "size_from", "a table whose methods are such as GET or *", self.method)
        path = re.fullmatch(r"/[^?#\s]{0,500}", self.path) and self.path.isprintable()
        rule = "a table whose paths start with /, and have no space, line break or query"
        require(bool(path), "size_from", rule, self.path)

    @property
    def pattern(self) -> str:
        """Matches a method joined to a URI. Signs are in hex, so none can end a proxy's string."""

        def segment(text: str) -> str:
            sent = re.sub(r"[^\x00-\x7f]+", lambda found: quote(found[0]), text)
            plain = re.sub(r"[^\w.%-]", lambda found: rf"\x{ord(found[0]):02x}", sent)
            return "[^/?]+" if text == "*" else plain.replace(".", r"\.")

        method = "[^/]+" if self.method == "*" else self.method
        return rf"^{method}{'/'.join(map(segment, self.path.split('/')))}(\?|$)"


@dataclass(frozen=True)
class SizeFrom(Stored):
    """A number that a proxy reads from a request. The size is `base_s` + `per_unit_s` × that."""

    kind: Literal["header", "query", "body", "table"] = "header"
    name: str = "X-Service-Time"
    base_s: float = 0.0
    per_unit_s: float = 1.0
    routes: tuple[Route, ...] = ()

    def __post_init__(self) -> None:
        if self.kind in _NAME:
            checked_name(self.kind, self.name, "size_from")
        sane = 0 <= self.base_s <= 1e6 and 1e-30 <= self.per_unit_s <= 1e6
        require(sane, "size_from", "a BASE of 0 s or more and a rate above 0 s", self.scale)

    @classmethod
    def parse(cls, text: str) -> "SizeFrom":
        """One of `FORMS`. A header or a parameter that is not in seconds adds :BASE,PER_UNIT."""
        kind, _, rest = text.strip().partition(":")
        if kind == "table" and rest:
            return cls("table", "", routes=_read_table(rest))
        if kind == "body" and rest:
            return cls("body", "", *_scale(rest))
        if kind in _NAME:
            name, scaled, scale = rest.partition(":")
            line = _scale(scale) if scaled else (0.0, 1.0)
            return cls("query" if kind == "query" else "header", name, *line)
        fit = f"; `bellroute advise LOG --size-from {kind}` fits one" * (kind in ("body", "table"))
        raise InputError(f"size-from must be {FORMS}, not {text!r}{fit}", "size_from")

    @property
    def scale(self) -> str:
        """BASE,PER_UNIT, as the option, the log and the router take it."""
        return f"{self.base_s:.10g},{self.per_unit_s:.10g}"

    @property
    def scaled(self) -> bool:
        """Whether the number is anything but seconds."""
        return self.scale != "0,1"

    def reading_of(self, seconds: float) -> float:
        """The number that means this size."""
        return (seconds - self.base_s) / self.per_unit_s

    def save_table(self, path: Path) -> None:
        """Write the routes as `table:FILE` reads them."""
        write_csv(path, _COLUMNS, ((r.method, r.path, f"{r.seconds:.10g}") for r in self.routes))


@dataclass(frozen=True)
class SizeFit(Stored):
    """A source of sizes, fitted to the first half of a log and judged on the second.

    Attributes:
        r_squared: The share of the sizes' variance that it explains. Below 0, the mean does better.
        median_error: The median of |estimate − size|, in mean sizes.
    """

    size_from: SizeFrom
    r_squared: float
    median_error: float
    notes: tuple[str, ...] = ()

    def times(self, factor: float) -> "SizeFit":
        was = self.size_from
        if was.kind == "table":
            routes = tuple(replace(each, seconds=each.seconds * factor) for each in was.routes)
            return replace(self, size_from=replace(was, routes=routes))
        scaled = replace(was, base_s=was.base_s * factor, per_unit_s=was.per_unit_s * factor)
        return replace(self, size_from=scaled)


def _scale(text: str) -> tuple[float, float]:
    require(text.count(",") == 1, "size_from", "followed by BASE,PER_UNIT in seconds", text)
    base, rate = (number(part, "size_from", "size-from") for part in text.split(","))
    return base, rate


def _read_table(path: str) -> tuple[Route, ...]:
    from bellroute.tables.reader import read_table

    routes: list[Route] = []
    with read_table(path, _COLUMNS, "size_from", MAX_TABLE_ROWS) as cells:
        cells.refuse("seconds", (sizes := cells.numbers("seconds")) < 0, "is negative")
        rows = zip(cells.labels("method"), cells.labels("path"), sizes.tolist(), strict=True)
        try:
            for method, route, seconds in rows:
                routes.append(Route(cell_text(method).upper(), route, seconds))
        except InputError as error:
            raise InputError(f"{cells.where(len(routes))}: {error}") from None
    return tuple(routes)
