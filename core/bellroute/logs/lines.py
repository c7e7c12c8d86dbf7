"""Logs with a line of text for each request: access logs, W3C, LTSV, logfmt and fixed columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise, product

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Ints
from bellroute.errors import InputError
from bellroute.logs import names, templates
from bellroute.logs.formats import FORMATS, Format, recognise
from bellroute.logs.options import Reading
from bellroute.logs.templates import ACCESS_LINE, VARIABLE
from bellroute.logs.wrappers import Unwrapped
from bellroute.tables import limits
from bellroute.tables.dates import date_kind
from bellroute.tables.json_tables import json_lines, open_json
from bellroute.tables.names import UNITS, distinct_names
from bellroute.tables.numbers import looks_numeric
from bellroute.tables.rows import Rows, Table, flags, matching, split_cells, split_lines
from bellroute.tables.text import Text, shown

_W3C = "#Fields:"
_QUOTED = r'(?:[^"\\]|\\.)*'
# For each syntax of labelled values: a whole line, a label, and the value of a given label.
_LABELLED = {
    "ltsv": (r"^[\w.-]+:[^\t]*(\t[\w.-]+:[^\t]*)+$", r"(?:^|\t)([\w.-]+):", r"(?:^|\t){}:([^\t]*)"),
    "logfmt": (
        rf'^[^=",;\t]*([\w.-]+=("{_QUOTED}"|[^\s"]*)( +|$)){{2,}}$',
        rf'"{_QUOTED}"|(?<!\S)([\w.-]+)=',
        rf'^(?:(?:[^"]|"{_QUOTED}")*? )?{{}}=("{_QUOTED}"|\S*)',
    ),
}
# What a line has if it was meant as a request, and a proxy's own messages lack.
_REQUEST = rf'(^|[^:] |\t)"[A-Z]+ \S|{ACCESS_LINE}'
# A request's duration in an access line, in JSON or in logfmt.
_TIMER = r"(?i-u:duration|latenc|elapsed|took|re(quest|sponse)_?time)[a-zA-Z_]*"
_TIMED = rf'{ACCESS_LINE}.*[ ="]\d+\.\d{{3}}|^\{{.*{_TIMER}": ?"?[\d{{]|^[a-z]+=.* {_TIMER}=\d'


@dataclass(frozen=True)
class _Layout:
    """A line's regular expression, the group of each column, and an expression for each label."""

    pattern: str
    groups: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    template: str = ""

    def cells(self, lines: pl.Series, wanted: Sequence[str]) -> tuple[dict[str, pl.Series], Bools]:
        """The wanted fields, and which lines fit."""
        kept = {self.groups[name]: name for name in wanted if name in self.groups}
        pattern = re.sub(r"\(\?P<(\w+)>", lambda m: m[0] if m[1] in kept else "(?:", self.pattern)
        # After a change of a W3C log's fields, one may be gone.
        labels = {n: self.labels.get(n, r"(\b\B)") for n in wanted if n not in self.groups}
        cells = {name: lines.str.extract(at).str.strip_chars('"') for name, at in labels.items()}
        if not kept:
            return cells, matching(lines, pattern)
        groups = lines.str.extract_groups(pattern).struct.unnest().select(*kept)
        fits = groups.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        return cells | {name: groups[group] for group, name in kept.items()}, flags(fits)

    def labelled(self, lines: pl.Series, syntax: str) -> "_Layout":
        """With the labelled values of these lines as further columns."""
        _, label, value = _LABELLED[syntax]
        found = dict.fromkeys(name for line in lines for name in re.findall(label, line) if name)
        limits.check_columns(len(found))
        return replace(self, labels={name: value.format(pl.escape_regex(name)) for name in found})


def _from_pattern(pattern: str) -> _Layout:
    try:
        groups = pl.Series([""]).str.extract_groups(pattern).struct.fields
    except pl.exceptions.PolarsError as error:
        cause = next((s for s in str(error).splitlines() if s.startswith("error: ")), "too large")
        raise InputError(f"--pattern cannot be used ({cause})", "pattern") from None
    if not (named := {name: name for name in groups if not name.isdecimal()}):
        raise InputError(r"--pattern needs named groups, as in (?P<duration_ms>\d+)", "pattern")
    return _Layout(pattern, named)


@cache
def _from_declaration(line: str) -> _Layout:
    def group(found: re.Match[str]) -> str:
        before, kind, name = found.groups()
        text = {'"': _QUOTED, "[": r"[^\]]+", "=": r"[^ \t]*"}.get(before, r"[^ \t]+")
        return f"{before}(?P<{name}>{'[-+]?[0-9.]+|-' if kind == '%' else text})"

    pattern = "^ *" + re.sub(r'(["\[=]?)([$%])(\w+)', group, line.replace(" ", "[ \t]+"))
    # Unicode's class would take many times as long to compile.
    pattern = pattern.replace(r"\w", "[[:word:]]")
    return _Layout(pattern, {name: name for name in re.findall(r"\?P<(\w+)>", pattern)})


@cache
def _any_declared() -> str:
    patterns = (_from_declaration(f.line).pattern for f in FORMATS if f.line and not f.refusal)
    return re.sub(r"\?P<\w+>", "?:", "|".join(patterns))


def any_request() -> str:
    """A regular expression for a line that gives a request's time, in any known way."""
    return f"{_any_declared()}|{_TIMED}"


def _from_template(template: str) -> _Layout:
    parts = VARIABLE.split(template.replace("$_ $_ ", "$_"))
    literals = ["[ \t]+".join(map(pl.escape_regex, re.split(" +", text))) for text in parts[::3]]
    given = [a or b for a, b in zip(parts[1::3], parts[2::3], strict=True)]
    limits.check_columns(len(given))
    pattern = "^ *" + literals[0]
    for at, name in enumerate(given):
        stop = parts[3 * at + 3][:1] or " "
        if name == "_":
            form = '[^"]*?'
        elif stop != " ":
            form = _QUOTED if stop == '"' else f"[^{pl.escape_regex(stop)}]*"
        elif name in ("time_local", "start_time", "end_time"):
            form = r"[^ \t]+(?: \d\d:[^ \t]+)?(?: [-+]\d{4})?"
        elif name == "request" or name.startswith("http_"):
            form = ".*?"
        else:
            form = r""""[^"]*"|'[^']*'|[^ \t]*(?:(?:, | : )[^ \t]+)*"""
        pattern += f"(?P<g{at}>{form}){literals[at + 1]}"
    groups = {n: f"g{at}" for at, n in enumerate(distinct_names(given)) if given[at] != "_"}
    return _Layout(pattern + r"[ \t]*$", groups, {}, template)


def _w3c(line: str) -> _Layout:
    return _from_template(" ".join(f"${{{name}}}" for name in line.split()[1:]))


def _split_at_spaces(template: str, data: bytes, wanted: Sequence[str]) -> pl.DataFrame | None:
    """Which lines plainly fit, and the wanted fields, if each field is a word or is in quotes.

    This is several times faster than a regular expression.
    """
    words = re.findall(
        r'"[^"]*"(?= |$)|\S+', re.sub(r"\[\$\{?time_local\}?\]", "[$time_local ]", template)
    )
    cells: dict[str, pl.Expr] = {}
    checks = [pl.nth(len(words) - 1).is_not_null(), pl.nth(len(words)).is_null()]
    for at, word in enumerate(words):
        parts = VARIABLE.split(word.strip('"') if word[0] == '"' else word)
        if len(parts) == 4 and (name := parts[1] or parts[2]) in wanted:
            cell, before, after = pl.nth(at), parts[0], parts[3]
            if word == "[$time_local":
                cell = pl.concat_str(cell, pl.nth(at + 1), separator=" ")
                checks.append(pl.nth(at + 1).str.ends_with("]"))
            elif before or after:
                checks.append(cell.str.starts_with(before) & cell.str.ends_with(after))
                cell = cell.str.strip_prefix(before).str.strip_suffix(after)
            cells[name] = cell.alias(name)
    if len(cells) < len(wanted) or "$_" in template:
        return None
    try:
        frame = split_cells(data, " ", len(words) + 1)
        return frame.select(pl.all_horizontal(checks).alias(""), *cells.values()).collect()
    except pl.exceptions.PolarsError:
        return None


class TextLog(Table):
    """A table from lines of text, with its format if the lines' shape showed one."""

    text: Unwrapped

    def __init__(
        self, text: Unwrapped, syntax: str, layout: _Layout, form: Format | None = None
    ) -> None:
        super().__init__(syntax, text)
        self._layout, self.format, self._other = layout, form, r"^\s*([#;]|$)"
        if syntax == "fixed":
            self._other += "".join(f"|^{pl.escape_regex(line)}$" for line in text.lines[:2])
        self.chatter = syntax in ("logfmt", "pattern") or bool(form and form.chatter)
        columns = list(dict.fromkeys([*layout.groups, *layout.labels]))
        top = self._split(pl.Series(text.lines), np.arange(len(text.lines)), columns).cells
        self.omitted.clear()
        self.sample = {n: top[n].fill_null("").to_list() for n in columns if top[n].count()}
        self.typed = self.sample

    def _split(self, lines: pl.Series, places: Ints, wanted: Sequence[str]) -> Rows:
        cells, fits = self._layout.cells(lines, wanted)
        if self.syntax not in ("text", "pattern"):
            fits &= ~matching(lines, self._other)
        others, at = lines.filter(~fits), places[~fits]
        fault = ~matching(others, self._other)
        if self.syntax == "pattern":
            self.omit(at[fault], "no match for --pattern")
            fault[:] = False
        elif self.chatter:
            aside = fault & ~matching(others, _REQUEST)
            self.omit_messages(others.filter(aside).str.replace(self.text.prefix, ""), at[aside])
            fault &= ~aside
        reason = "the line lacks the fields of the others"
        self.omit(at[fault], reason, reason)
        return Rows(self, cells, places).only(fits)

    def blocks(self, wanted: Sequence[str]) -> Iterator[Rows]:
        for data, places in self.text.opened():
            # A prefix is passed over as so many words, which is faster than taking it off.
            template = "- " * self.text.prefix_words(data) + self._layout.template
            quick = _split_at_spaces(template, data, wanted) if self.format else None
            if quick is not None and len(quick) == len(places):
                fits = flags((cells := quick.to_dict()).pop(""))
                rows = Rows(self, cells, places).only(fits)
                if not fits.all():
                    rest = self.text.stripped(split_lines(data).filter(~fits))
                    rows = rows.joined(self._split(rest, places[~fits], wanted))
                yield rows
                continue
            # IIS writes its fields anew when it restarts, and they may have changed.
            headings = flags((lines := self.text.stripped(split_lines(data))).str.starts_with(_W3C))
            cuts = np.flatnonzero(headings & (self.syntax == "w3c")).tolist()
            for start, end in pairwise(sorted({0, *cuts, len(lines)})):
                self._layout = _w3c(lines[start]) if start in cuts else self._layout
                yield self._split(lines[start:end], places[start:end], wanted)


def open_log(text: Text, options: Reading) -> Table | None:
    """The table of a log in JSON or in lines of a known layout, within any wrapper."""
    own = options.log_format or options.pattern
    outer = open_json(text, names.is_known) if not own or text.top.startswith('{"') else None
    if outer and not own and (recognise(outer) or _has_sizes(outer)):
        return outer
    inner = Unwrapped(text, outer.sample if outer else ())
    texts, top = [inner.with_prefix(), inner], pl.Series(inner.lines)
    if own:
        return _own_layout(texts, options)
    if outer and not inner.wrapped:
        return outer
    # Each expression takes a while to compile, so one for them all rules out most other files.
    some = matching(pl.concat([top, inner.prefixed]), _any_declared()).any()
    declared = [form for form in FORMATS if form.line and (some or form.refusal)]
    for form, each in product(declared, [inner] if inner.named else texts):
        layout, lines = _from_declaration(form.line), top if each.strips else inner.prefixed
        if len(fitting := lines.filter(lines.str.contains(layout.pattern))):
            # Fields added after the standard ones can be reached by their labels.
            tails = fitting[:100].str.replace(layout.pattern, "")
            return TextLog(each, "text", layout.labelled(tails, "logfmt"), form)
    if fields := next((line for line in top[:50] if line.startswith(_W3C)), None):
        return TextLog(inner, "w3c", _w3c(fields))
    if (fits := matching(top, ACCESS_LINE)).sum() > matching(top, r'^\{\s*"').sum():
        template, form = templates.access_template(top.filter(fits)[:100].to_list())
        return TextLog(inner, "text", _from_template(template), form)
    for syntax, (shape, _, _) in _LABELLED.items():
        if 2 * (fits := matching(top, shape)).sum() > matching(top, r"\S").sum():
            return TextLog(inner, syntax, _Layout(shape).labelled(top.filter(fits), syntax))
    if len(top) > 2 and re.fullmatch(r"-{2,}( -+)+ ?", top[1]):
        spans = [found.span() for found in re.finditer("-+ ?", top[1])]
        headings = distinct_names([top[0][start:end] for start, end in spans])
        pattern = "^" + "".join(f"(?P<g{a}>.{{0,{b - a}}})" for a, b in spans)
        groups = {name: f"g{start}" for name, (start, _) in zip(headings, spans, strict=True)}
        return TextLog(inner, "fixed", _Layout(pattern, groups))
    table = json_lines(inner)
    return table if table and any(map(names.is_known, table.sample)) else outer


def pattern_for(lines: list[str]) -> str:
    """A --pattern for the first duration with a unit in these lines, or else an example."""
    timer = rf"([A-Za-z_]{{1,30}}[ =:]{{1,3}}| )[\d.]{{1,20}}( ?)({'|'.join(UNITS)})\b"
    if not (found := next(filter(None, (re.search(timer, line[:999]) for line in lines)), None)):
        return r"'^(?P<time>\S+ \S+) .* took (?P<duration_ms>[\d.]+)'"
    dated = [n for n in (2, 1) if date_kind(" ".join(found.string.split()[:n])) == "both"]
    time = "^(?P<time>" + " ".join([r"\S+"] * dated[0]) + ").*?" if dated else ""
    return rf"'{time}{found[1]}(?P<duration>[\d.]+{found[2]}(?:{found[3]}|[mnuµ]?s))\b'"


def _has_sizes(table: Table) -> bool:
    sizes = (cells for name, cells in table.sample.items() if names.is_size(name))
    return any(2 * sum(map(looks_numeric, cells)) > len(cells) for cells in sizes)


def _own_layout(texts: list[Unwrapped], options: Reading) -> Table:
    form, option = None, "pattern" if options.pattern else "log_format"
    if options.log_format:
        template, form = templates.given(options.log_format)
        # Without a quoted request, a bad line cannot be told from a message.
        layout, form = _from_template(template), replace(form, chatter='"' in template)
    else:
        layout = _from_pattern(options.pattern or "")
    for text in texts:
        if (log := TextLog(text, "text" if form else "pattern", layout, form)).sample:
            return log
    problem = f"no line fits --{option.replace('_', '-')}"
    raise InputError(f"{problem}; the first is {shown(texts[1].lines[0], 200)}", option)
