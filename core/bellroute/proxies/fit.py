"""Fitting a size that a proxy can read, from the body's length or the route, to a request log."""

import re

import numpy as np
import polars as pl

from bellroute.arrays import Floats
from bellroute.errors import InputError, require
from bellroute.logs.trace import Trace
from bellroute.proxies.size_from import Route, SizeFit, SizeFrom

MAX_ROUTES = 40
# A route with fewer requests than this has no mean worth keeping.
MIN_REQUESTS = 10

# A number, a UUID or a hash names one thing among many, and not a route.
_ID = re.compile(r"(?<=/)(\d+|(?=[^/]*\d)[0-9A-Fa-f-]{8,})(?=/|$)")
_HEADERS_TOO = (
    "The log has no Content-Length, so a body's length was taken as $request_length less the "
    "shortest in the log. Log $content_length for a closer fit."
)


def fields_for(form: str) -> list[list[str]]:
    """The sets of a log's fields, best first, from which `body[:COLUMN]` or `table` is fitted."""
    kind, _, column = form.strip().partition(":")
    if kind == "body":
        return [[column]] if column else [["content_length"], ["request_length"]]
    rule = "body, body:COLUMN or table, which are fitted to the log"
    require(kind == "table" and not column, "size_from", rule, form)
    return [["request_method", "request_uri"]]


def _line(trace: Trace, field: str, sizes: Floats) -> tuple[SizeFrom, Floats]:
    text = pl.Series(trace.fields[field].tolist(), dtype=pl.String).fill_null("").str.strip_chars()
    lengths = text.replace(["", "-"], "0").cast(pl.Float64, strict=False).to_numpy()
    if (bad := ~((lengths >= 0) & (lengths < 1e18))).any():
        problem = f"holds {text[int(bad.argmax())][:40]!r}, which is not a number of bytes"
        raise InputError(f"the log's {field} {problem}", "size_from")
    lengths = lengths - (field == "request_length") * lengths.min()
    seen = lengths[: len(sizes)]
    if not np.ptp(seen):
        raise InputError(f"the log's {field} does not vary, so it tells no sizes", "size_from")
    # Least squares, for a line that rises and is nowhere negative.
    slope = max(np.cov(seen, sizes, ddof=0)[0, 1] / seen.var(), 1e-6 / seen.max())
    if (base := sizes.mean() - slope * seen.mean()) < 0:
        base, slope = 0.0, seen @ sizes / (seen @ seen)
    return SizeFrom("body", "", float(base), float(slope)), base + slope * lengths


def _table(trace: Trace, sizes: Floats) -> tuple[SizeFrom, Floats]:
    uris = pl.Series(trace.fields["request_uri"].tolist(), dtype=pl.String).fill_null("")
    paths = uris.str.replace(r"^https?://[^/]*", "").str.replace(r"(?s)[?#].*", "")
    methods = pl.Series(trace.fields["request_method"].tolist(), dtype=pl.String).fill_null("")
    keys = methods + " " + paths
    found = keys.unique(maintain_order=True)
    general = keys.replace(found, [_ID.sub("*", key) for key in found])
    rows = pl.DataFrame({"key": general[: len(sizes)], "size": sizes})
    rows = rows.group_by("key").agg(pl.len(), mean=pl.mean("size")).sort("len", "key")
    routes = []
    for key, count, mean in rows.reverse().iter_rows():
        method, _, path = key.partition(" ")
        try:
            routes += [Route(method, path, mean)] * (count >= MIN_REQUESTS)
        except InputError:
            continue  # A line of noise from a scanner counts as any unknown route does.
    if not routes:
        problem = f"has no method and path with {MIN_REQUESTS} requests in its first half"
        raise InputError(f"the log {problem}, so no table can be fitted", "size_from")
    # The first match counts, so a plain path must come before a `*` that would cover it.
    routes = sorted(routes[:MAX_ROUTES], key=lambda route: route.path.count("*"))
    estimates, uris = np.full(len(keys), np.nan), methods + paths
    for route in reversed(routes):
        estimates[uris.str.contains(route.pattern).to_numpy()] = route.seconds
    # A proxy takes an unknown route to have the mean size, which is then also the estimates' mean.
    estimates = np.nan_to_num(estimates, nan=np.nanmean(estimates))
    return SizeFrom("table", "", routes=tuple(routes)), estimates


def fit_sizes(trace: Trace, form: str) -> tuple[SizeFit, Floats]:
    """The fit, in a unit in which its estimates average 1, and each request's estimate."""
    choices = fields_for(form)
    fields = next((each for each in choices if trace.fields.keys() >= set(each)), None)
    if fields is None:
        raise InputError(f"size-from {form} needs a log read with fields={choices[0]}", "size_from")
    sizes, half = trace.sizes / trace.sizes.mean(), len(trace.sizes) // 2
    if half < MIN_REQUESTS or not sizes[:half].any():
        problem = f"needs {2 * MIN_REQUESTS} requests, and sizes above 0 in the log's first half"
        raise InputError(f"size-from {form} {problem}", "size_from")
    known, unseen = sizes[:half], sizes[half:]
    source, estimates = _table(trace, known) if len(fields) > 1 else _line(trace, fields[0], known)
    errors = estimates[half:] - unseen
    r_squared = 1 - float((errors**2).mean() / unseen.var()) if np.ptp(unseen) else 0.0
    notes = (_HEADERS_TOO,) * (fields == ["request_length"])
    fit = SizeFit(source, r_squared, float(np.median(np.abs(errors))), notes)
    mean = float(estimates.mean())
    require(mean > 0, "size_from", "a source that gives some request a size above 0", form)
    return fit.times(1 / mean), estimates / mean
