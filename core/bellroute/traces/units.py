"""Sums of columns that are in different units of time."""

from collections.abc import Mapping

from bellroute.traces.names import NANOSECONDS, unit_in
from bellroute.traces.sheet import shown
from bellroute.traces.sums import Sum


def in_one_unit(terms: Sum, units: Mapping[str, str | None]) -> tuple[Sum, str | None]:
    """The terms with weights that bring each column to the smallest unit, and a note if any differ.

    Unequal weights may be the user's own conversion, and a name such as `latency_min` or
    `tokens/s` only seems to give a unit. In either case nothing is converted.
    """
    known = {column: unit for column, given in units.items() if (unit := given or unit_in(column))}
    if len(set(known.values())) < 2:
        return terms, None
    stated = " and ".join(
        f"{shown(column)} {'is' if units[column] else 'seems to be'} in {unit}"
        for column, unit in known.items()
    )
    weights = {abs(weight) for weight, column in terms if column in known}
    if len(weights) > 1 or not all(units[column] for column in known):
        return terms, f"{stated}. They were not converted: the weights apply in those units."
    least = min(known.values(), key=NANOSECONDS.__getitem__)
    scaled = tuple(
        (weight * NANOSECONDS[known.get(column or "", least)] / NANOSECONDS[least], column)
        for weight, column in terms
    )
    return scaled, f"{stated}, so they were converted to {least}."
