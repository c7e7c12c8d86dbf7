"""Which rows of a log are requests."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from bellroute.arrays import Bools
from bellroute.logs.columns import Columns
from bellroute.tables import limits
from bellroute.tables.rows import Omissions, Rows, as_text, flags, matching
from bellroute.tables.text import shown


def only_requests(blocks: Iterator[Rows], columns: Columns, omitted: Omissions) -> Iterator[Rows]:
    """The blocks, less the rows that the format says are something else, which are counted."""
    form, policy, seen = columns.format, None, 0
    sizes = [name for _, name in columns.size if name]
    if form.parts:
        blocks = _without_parents(blocks, form.parts, omitted)
    for rows in blocks:
        seen += len(rows.places)
        limits.check_rows(seen)
        others = [
            (_matching(rows.cells[skip.column], skip.pattern) != skip.unless, skip.reason)
            for skip in form.skips
        ]
        if form.chatter:
            cells = rows.cells[sizes[0]]
            absent = cells.fill_null("") == "" if cells.dtype == pl.String else cells.is_null()
            others.insert(0, (flags(absent), "a message, not a request"))
        for name in sizes if form.missing else ():
            none = rows.cells[name].cast(pl.String).is_in([form.missing, f"{form.missing}.0"])
            reason = f"{shown(name)} is {form.missing}, which stands for none, as after a timeout"
            others.append((flags(none), reason))
        if form.policy and len(rows.places):
            policies = as_text(rows.cells[form.policy])
            policy = policy or policies[0]
            others.append((flags(policies != policy), f"not of the first policy, {shown(policy)}"))
        keep = np.ones(len(rows.places), np.bool_)
        for mask, reason in others:
            if mask.any():
                omitted.add(rows.places[mask & keep], reason)
                keep &= ~mask
        yield rows.only(keep)


def _matching(cells: pl.Series, pattern: str) -> Bools:
    """As `matching`, with a plain comparison where the pattern is one whole number."""
    if (number := pattern[1:-1]).isdecimal():
        return flags(cells == (int(number) if cells.dtype.is_numeric() else number))
    return matching(as_text(cells), pattern)


def _without_parents(blocks: Iterator[Rows], column: str, omitted: Omissions) -> Iterator[Rows]:
    """A row can be judged only by the next, so each block's last waits for the following block."""
    held = None
    for rows in blocks:
        if held:
            rows = held.merged(rows)
        labels = as_text(rows.cells[column])
        parent = flags(labels.shift(-1) == labels + "-0")
        omitted.add(rows.places[parent], "the total of the sub-samples that follow it")
        last = np.arange(len(parent)) == len(parent) - 1
        held = rows.only(last)
        yield rows.only(~parent & ~last)
    if held:
        yield held
