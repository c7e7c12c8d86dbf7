"""Advice behind a proxy: sizes that it can read from a request."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bellroute.errors import InputError
from bellroute.logs.trace import Trace
from bellroute.proxies.observed import estimates_s, is_exported
from bellroute.proxies.size_from import SizeFit


def _fitted(read: Callable[..., Trace | None], size_from: str) -> tuple[Trace, SizeFit]:
    """The log, read with the best fields that it has for this source of sizes, and their fit."""
    from bellroute.proxies.fit import fields_for, fit_sizes

    for fields in (choices := fields_for(size_from)):
        try:
            trace = read(fields=fields)
        except InputError as error:
            # Standard input cannot be read twice, so any later error needs the hint too.
            if error.option != "fields" and fields is choices[0]:
                raise
            lacking = error
            continue
        if trace is None or trace.estimates is not None:
            raise InputError("--size-from needs a log, and no --estimate-column", "size_from")
        fit, estimates = fit_sizes(trace, size_from)
        return replace(trace, estimates=estimates), fit
    needed = " or ".join(" and ".join(fields) for fields in choices)
    hint = ", or a field named as body:COLUMN" * (len(choices) > 1)
    raise InputError(f"--size-from {size_from} needs {needed}{hint}: {lacking}", "size_from")


def read_with_estimates(
    read: Callable[..., Trace | None], size_from: str | None
) -> tuple[Trace | None, SizeFit | None]:
    """The log with the sizes that a proxy would see: fitted ones, or those that it logged."""
    if size_from is not None:
        return _fitted(read, size_from)
    trace = read()
    if trace and trace.estimates is None and is_exported(trace) and np.ptp(estimates_s(trace)):
        trace = replace(trace, estimates=estimates_s(trace))
    return trace, None
