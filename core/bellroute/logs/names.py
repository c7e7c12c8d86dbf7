"""What the name of a log's column says about its content."""

from itertools import pairwise

from bellroute.tables.names import UNITS, key, unit_in, words


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


ARRIVAL = _set("arrival arrivals arrived arrive submit submitted received enqueued scheduled")
ARRIVAL |= _set("submission queued")
START = ARRIVAL | _set("start started starting begin created creation sent")
END = _set("end ended ending finish finished completed completion done departure updated")
_TIME = START | END | _set("t ts time times timestamp stamp date datetime epoch unix when")
_TIME_FILLER = _set("at utc local iso iso8601 event log rel relative offset since in of")
RESPONSE = _set("latency elapsed responsetime requesttime reqtime rt")
# A response time in a server's log, and a service time in a table of jobs.
DURATION = _set("duration dur took taken")
_SIZE = RESPONSE | DURATION | _set("size sizes service servicetime work cost tokens length demand")
_SIZE |= _set("runtime processing execution exec cpu compute apptime")
_BYTES = _set("bytes byte kb mb body content payload responsesize requestsize requestlength")
_NOT_OWN = _set("estimate estimated est predicted prediction expected max limit avg average mean")
_NOT_OWN |= _set("median percentile p50 p75 p90 p95 p99 p999 queue batchsize poolsize pagesize")
# Last words of what measures nothing, such as `request_id` or `service.timeout`.
_LABEL = _set("id index idx no row seq status code port pid router server unnamed version year")
_LABEL |= _set("ip addr address client name date at timeout retries fidelity")


def duration_unit(name: str) -> str | None:
    """The unit with which a size's name ends, unless it may be a rate, a minimum or a height."""
    parts = words(name)
    other = "/" in name or "per" in parts or parts in ([], ["s"]) or parts[-1] in ("min", "h")
    return None if other else UNITS.get(parts[-1])


def _bare(name: str) -> list[str]:
    return words(name)[:-1] if unit_in(name) else words(name)


def has(name: str, terms: frozenset[str]) -> bool:
    """Whether a word is a term, or two in a row are: `responsetime` is in `http.response.time`."""
    parts = _bare(name)
    return not terms.isdisjoint([*parts, *map("".join, pairwise(parts))])


def is_time(name: str) -> bool:
    """Whether a name is that of an instant: `start_time`, but not `wait_time`."""
    # The outer keys of a nested name may be anything, unless they make it a duration.
    outer, _, inner = name.rpartition(".")
    spans = _SIZE | {"response", "wait", "queue"}
    parts = set(_bare(name if words(inner) == ["time"] and spans & set(words(outer)) else inner))
    if "".join(_bare(name)) in {"arrivaltime", "starttime", "requesttimestamp"}:
        return True
    if parts & {"timestamp", "arrival"} and not (is_gap(name) or parts & {"rate", "size"}):
        return True
    return bool(parts & _TIME) and parts <= _TIME | _TIME_FILLER


def is_gap(name: str) -> bool:
    return "interarrival" in key(name) or bool({"gap", "iat"} & set(words(name)))


def is_size(name: str) -> bool:
    """Whether a name is that of a request's own work: not its bytes, an estimate or a summary."""
    other = has(name, _NOT_OWN) or is_label(name) or is_time(name)
    return has(name, _SIZE) and not other and not (has(name, _BYTES) and not unit_in(name))


def is_known(name: str) -> bool:
    return is_size(name) or is_time(name)


def is_surely_size(name: str) -> bool:
    """Whether a name can hardly be that of anything else, whatever the cells hold."""
    return "".join(_bare(name)) in {"size", "duration", "servicetime", "latency", "elapsed"}


def is_label(name: str) -> bool:
    parts = words(name)
    return not parts or parts[-1] in _LABEL or parts[0] == "unnamed"
