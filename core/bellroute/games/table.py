"""Reading a game from a table with one row for each two inputs and two actions."""

import os
import unicodedata
from contextlib import suppress

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.errors import InputError
from bellroute.games.game import LABEL_COLUMNS, MAX_CELLS, Game, cell_name, check_size
from bellroute.tables.names import key
from bellroute.tables.reader import Cells, read_table
from bellroute.tables.text import shown

_COLUMNS = (*LABEL_COLUMNS, "payoff")


def _first_rows(keys: Ints) -> Ints:
    """For each row, the first row that has the same key."""
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first[group]


def _chances(table: Cells, pairs: Ints, shape: tuple[int, ...]) -> Floats:
    """The chance of each pair of inputs. A pair with no rows never occurs."""
    given, first = table.numbers("chance", ratios=True), _first_rows(pairs)
    table.refuse("chance", (given < 0) | (given > 1), "is not from 0 to 1")
    for row in np.flatnonzero(~np.isclose(given, given[first], rtol=1e-9, atol=0)).tolist():
        raise InputError(
            f"{table.where(row)}: the chance is {given[row]:.10g}, but {table.where(first[row])} "
            f"gives the same pair of inputs {given[first[row]]:.10g}"
        )
    chances = np.zeros(shape[:2])
    chances.flat[pairs] = given[first]
    return chances


def _refuse_misnamed_chances(table: Cells, pairs: Ints) -> None:
    """Taking the inputs as equally likely would be wrong if a further column weighs them."""
    for name in [each for each in table.names if key(each) not in map(key, _COLUMNS)]:
        given = np.zeros(len(pairs))
        with suppress(InputError):
            given = table.numbers(name, ratios=True)
        if np.ptp(given) and (given == given[_first_rows(pairs)]).all():
            raise InputError(
                f"has no column named chance, but {shown(name)} looks like one: rename it, or "
                "remove it if all pairs of inputs are equally likely"
            )


def read_game(path: str | os.PathLike[str]) -> Game:
    """The game in this file. Labels keep the order in which they first appear."""
    with read_table(path, _COLUMNS, option="game", max_rows=MAX_CELLS) as table:
        # An accent can be saved in two ways that look the same.
        columns = [
            [unicodedata.normalize("NFC", c) for c in table.labels(n)] for n in LABEL_COLUMNS
        ]
        places = [{label: i for i, label in enumerate(dict.fromkeys(c))} for c in columns]
        labels, shape = [tuple(each) for each in places], tuple(map(len, places))
        check_size(shape)
        cell = np.array([[p[label] for label in c] for p, c in zip(places, columns, strict=True)])
        cells, pairs = np.ravel_multi_index(tuple(cell), shape), cell[0] * shape[1] + cell[1]
        first = _first_rows(cells)
        for row in np.flatnonzero(first != np.arange(len(cells))).tolist():
            name = cell_name(labels, cell[:, row])
            raise InputError(f"{table.where(row)} repeats {table.where(first[row])}: {name}")
        payoffs = np.full(shape, np.nan)
        payoffs.flat[cells] = table.numbers("payoff", ratios=True)
        chances = _chances(table, pairs, shape) if "chance" in table else None
        if chances is None:
            _refuse_misnamed_chances(table, pairs)
        else:
            payoffs[(chances == 0)[:, :, None, None] & np.isnan(payoffs)] = 0
        for missing in np.argwhere(np.isnan(payoffs)):
            rows = np.flatnonzero(pairs == missing[0] * shape[1] + missing[1])
            near = f", though {table.where(rows[0])} has these inputs" if len(rows) else ""
            raise InputError(f"no row gives the payoff for {cell_name(labels, missing)}{near}")
        return Game(payoffs, chances, labels[:2], labels[2:])
