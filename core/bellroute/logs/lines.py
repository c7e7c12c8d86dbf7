"""Logs with a line of text for each request: access logs, W3C, LTSV, logfmt and fixed columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Ints
from bellroute.errors import InputError
from bellroute.logs.formats import FORMATS, NGINX, Format
from bellroute.logs.templates import ACCESS_LINE, VARIABLE, declared, inferred
from bellroute.tables import limits
from bellroute.tables.rows import (
    MESSAGE,
    SAMPLE_ROWS,
    NoRowsError,
    Rows,
    Table,
    count_lines,
    distinct_names,
    flags,
    matching,
    split_cells,
    split_lines,
)
from bellroute.tables.text import Text, shown

_W3C = "#Fields:"
_QUOTED = r'(?:[^"\\]|\\.)*'
# For each syntax of labelled values: a whole line, a label, and the value of a given label.
_LABELLED = {
    "ltsv": (r"^[\w.-]+:[^\t]*(\t[\w.-]+:[^\t]*)+$", r"(?:^|\t)([\w.-]+):", r"(?:^|\t){}:([^\t]*)"),
    "logfmt": (
        rf'^[^=",;\t]*([\w.-]+=("{_QUOTED}"|[^\s"]*)( +|$)){{2,}}$',
        rf'([\w.-]+)=(?:"{_QUOTED}"|\S*)',
        rf'^(?:(?:[^"]|"{_QUOTED}")*? )?{{}}=("{_QUOTED}"|\S*)',
    ),
}
# What a line has if it was meant as a request, and a proxy's own messages lack.
_REQUEST = r'(^|[^:] |\t)"[A-Z]+ \S'


@dataclass(frozen=True)
class _Layout:
    """A line as regular expressions: one for each piece in order, and one for each label."""

    pieces: list[tuple[str | None, str]]
    labels: dict[str, str] = field(default_factory=dict)
    template: str = ""

    @property
    def names(self) -> list[str]:
        return [*(name for name, _ in self.pieces if name), *self.labels]

    def cells(self, lines: pl.Series, wanted: Sequence[str]) -> tuple[dict[str, pl.Series], Bools]:
        """The wanted fields, and which lines fit."""
        placed = [name for name, _ in self.pieces if name and name in wanted]
        pattern = "".join(f"({p})" if name in placed else p for name, p in self.pieces)
        cells: dict[str, pl.Series] = {}
        if placed:
            groups = lines.str.extract_groups(pattern).struct.unnest()
            cells = dict(zip(placed, groups, strict=True))
        fits = flags(cells[placed[0]].is_not_null()) if placed else matching(lines, pattern)
        for name in wanted:
            if name not in cells:
                # After a change of a W3C log's fields, one may be gone.
                label = self.labels.get(name, r"(\b\B)")
                cells[name] = lines.str.extract(label).str.strip_chars('"')
        return cells, fits


def _compile(template: str, whole_line: bool) -> _Layout:
    parts = VARIABLE.split(template.replace("$_ $_ ", "$_"))
    literals, given = parts[::3], [a or b for a, b in zip(parts[1::3], parts[2::3], strict=True)]
    limits.check_columns(len(given))

    def exact(text: str) -> tuple[None, str]:
        return None, "[ \t]+".join(map(pl.escape_regex, re.split(" +", text)))

    pieces: list[tuple[str | None, str]] = [(None, "^ *"), exact(literals[0])]
    for name, unique, after in zip(given, distinct_names(given), literals[1:], strict=True):
        stop = after[:1] or " "
        if name == "_":
            pieces.append((None, '[^"]*?'))
        elif stop == '"':
            pieces.append((unique, _QUOTED))
        elif stop != " ":
            pieces.append((unique, f"[^{pl.escape_regex(stop)}]*"))
        elif name in ("time_local", "start_time", "end_time"):
            pieces.append((unique, r"[^ \t]+(?: \d\d:[^ \t]+)?(?: [-+]\d{4})?"))
        else:
            spaced = name == "request" or name.startswith("http_")
            pieces.append((unique, ".*?" if spaced else r"[^ \t]*(?:(?:, | : )[^ \t]+)*"))
        pieces.append(exact(after))
    return _Layout([*pieces, (None, r"[ \t]*$" if whole_line else "")], {}, template * whole_line)


def _split_at_spaces(
    template: str, block: str, wanted: Sequence[str]
) -> tuple[dict[str, pl.Series], Bools] | None:
    """The wanted fields and the lines that plainly fit, if each field is a word or is in quotes.

    This is several times faster than a regular expression.
    """
    words = re.findall(
        r'"[^"]*"(?= |$)|\S+', re.sub(r"(\[\$\{?time_local\}?)\]", r"\1 ]", template)
    )
    cells: dict[str, pl.Expr] = {}
    checks = [pl.nth(len(words) - 1).is_not_null(), pl.nth(len(words)).is_null()]
    for at, word in enumerate(words):
        parts = VARIABLE.split(word.strip('"') if word[0] == '"' else word)
        if len(parts) == 4 and (name := parts[1] or parts[2]) in wanted:
            cell, before, after = pl.nth(at), parts[0], parts[3]
            if name == "time_local" and before == "[":
                cell, after = pl.concat_str(cell, pl.nth(at + 1), separator=" "), "]"
            if before or after:
                checks.append(cell.str.starts_with(before) & cell.str.ends_with(after))
                cell = cell.str.strip_prefix(before).str.strip_suffix(after)
            cells[name] = cell.alias(str(len(cells)))
    if len(cells) < len(wanted) or "$_" in template:
        return None
    frame = split_cells(data := block.encode(), " ", len(words) + 1)
    try:
        *found, fits = frame.select(*cells.values(), fits=pl.all_horizontal(checks)).collect()
    except pl.exceptions.PolarsError:
        return None
    whole = len(fits) == count_lines(data)
    return (dict(zip(cells, found, strict=True)), flags(fits)) if whole else None


def _plain(text: str) -> str:
    """Text without what a terminal or a web page adds: colours and no-break spaces."""
    text = re.sub(r"\x1b\[[\d;]*m", "", text) if "\x1b" in text else text
    return text.replace("\xa0", " ")


def _w3c(line: str) -> _Layout:
    return _compile(" ".join(f"${{{name}}}" for name in line.split()[1:]), whole_line=True)


def _labels(lines: Sequence[str], syntax: str, known: Sequence[str] = ()) -> dict[str, str]:
    _, label, value = _LABELLED[syntax]
    found = dict.fromkeys(name for line in lines for name in re.findall(label, line))
    limits.check_columns(len(found))
    return {name: value.format(pl.escape_regex(name)) for name in found if name not in known}


class TextLog(Table):
    """A table from lines of text, with its format if the lines' shape showed one."""

    def __init__(
        self, text: Text, syntax: str, layout: _Layout, form: Format | None = None, given: str = ""
    ) -> None:
        super().__init__(syntax)
        self._text, self._layout, self.format, self._given = text, layout, form, given
        lines = list(map(_plain, text.lines))
        self._headings = lines[:2] if syntax == "fixed" else []
        if not (top := self._split(pl.Series(lines), np.arange(len(lines)), layout.names)):
            problem = f"no line fits --log-format; the first is {shown(lines[0])}"
            raise InputError(problem, "log_format") if given else NoRowsError
        self.omitted.clear()
        self.sample = {name: cells.fill_null("").to_list() for name, cells in top.cells.items()}
        self.typed = self.sample

    def _split(self, lines: pl.Series, places: Ints, wanted: Sequence[str]) -> Rows:
        form, given = self.format, self._given
        cells, fits = self._layout.cells(lines, wanted)
        if form is None:
            fits &= matching(lines, r"^\s*[^#\s]") & ~flags(lines.is_in(self._headings))
        others, at = lines.filter(~fits), places[~fits]
        fault = matching(others, r"^\s*[^#;\s]") & ~flags(others.is_in(self._headings))
        if self.syntax == "logfmt" or (form and form.chatter and (not given or '"' in given)):
            chatter = fault & ~matching(others, f"{_REQUEST}|{ACCESS_LINE}")
            self.omit(at[chatter], MESSAGE)
            fault &= ~chatter
        reason = f"the line lacks the fields of {'--log-format' if given else 'the others'}"
        self.omit(at[fault], reason, reason)
        return Rows(self, cells, places).only(fits)

    def blocks(self, wanted: Sequence[str]) -> Iterator[Rows]:
        first, w3c = 1, self.syntax == "w3c"
        for block in (_plain(block) for block, _ in self._text.blocks()):
            # IIS writes its fields anew when it restarts, and they may have changed.
            for part in filter(None, re.split(f"(?m)^(?={_W3C})", block) if w3c else [block]):
                if w3c and part.startswith(_W3C):
                    self._layout = _w3c(part[: part.index("\n")])
                if self.format and (quick := _split_at_spaces(self._layout.template, part, wanted)):
                    cells, fits = quick
                    rows = Rows(self, cells, places := first + np.arange(len(fits))).only(fits)
                    if not fits.all():
                        rest = split_lines(part).filter(~fits)
                        rows = rows.joined(self._split(rest, places[~fits], wanted))
                else:
                    places = first + np.arange(len(lines := split_lines(part)))
                    rows = self._split(lines, places, wanted)
                first += len(places)
                yield rows


def open_lines(text: Text, log_format: str | None) -> Table | None:
    """The log as a table, if its lines have one of these layouts."""
    top = pl.Series(lines := list(map(_plain, text.lines)))
    if log_format:
        template, form = declared(log_format)
        return TextLog(text, "text", _compile(template, whole_line=True), form, log_format)
    for form in FORMATS:
        if form.line and (not form.shape or matching(top, form.shape).any()):
            layout = _compile(form.line, whole_line=False)
            if (fits := layout.cells(top, [])[1]).any():
                # Fields added after the standard ones can be reached by their labels.
                tails = top.filter(fits).str.replace("".join(p for _, p in layout.pieces), "")
                labels = _labels(tails[:SAMPLE_ROWS].to_list(), "logfmt", layout.names)
                return TextLog(text, "text", _Layout(layout.pieces, labels), form)
    if fields := next((line for line in lines[:50] if line.startswith(_W3C)), None):
        return TextLog(text, "w3c", _w3c(fields))
    if (fits := matching(top, ACCESS_LINE)).any():
        template, assumed = inferred(top.filter(fits)[:SAMPLE_ROWS].to_list())
        log = TextLog(text, "text", _compile(template, whole_line=True), NGINX)
        log.notes += assumed
        return log
    for syntax, (shape, _, _) in _LABELLED.items():
        if 2 * (fits := matching(top, shape)).sum() > matching(top, r"\S").sum():
            labels = _labels(top.filter(fits).to_list(), syntax)
            return TextLog(text, syntax, _Layout([(None, shape)], labels))
    if len(lines) > 2 and re.fullmatch(r"-{2,}( -+)+ ?", lines[1]):
        spans = [found.span() for found in re.finditer("-+ ?", lines[1])]
        names = distinct_names([lines[0][start:end] for start, end in spans])
        cut = [(name, f".{{0,{b - a}}}") for name, (a, b) in zip(names, spans, strict=True)]
        return TextLog(text, "fixed", _Layout([(None, "^"), *cut]))
    return None
