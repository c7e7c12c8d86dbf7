"""What a log shows of the policy that made it, and of its backends' speeds."""

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.logs.backends import Visits
from bellroute.logs.trace import Trace

_TESTED = 20_000
# Requests are counted in windows of this many for each backend.
_WINDOW = 20
_MIN_WINDOWS = 3
# Counts vary this little, beside those of random routing, only if backends take turns.
_IN_TURN = 0.06
_RANDOM = (0.6, 1.5)
# Least-connections passes over a freer backend this seldom, beside a blind choice, from rounding.
_MISSES = 0.15
_MIN_MISSES = 20
# Backends whose sizes differ by this share of their variance were sent different work.
_BY_SIZE = 0.25
_STANDARD_ERRORS = 4
_MIN_SPEED_GAP = 0.1


def _least_connections(visits: Visits, servers: int, resolution_s: float) -> bool:
    """Whether one proxy's requests went where it had fewest open, far more often than by chance."""
    times = visits.arrive - resolution_s / 2
    held = np.array([visits.open_at(times, server) for server in range(servers)])
    busier = held > held.min(axis=0)
    misses, by_chance = busier[visits.server, np.arange(len(times))].sum(), busier.sum() / servers
    return bool(by_chance >= _MIN_MISSES and misses <= _MISSES * by_chance)


def _dispersion(server: Ints, servers: int) -> float:
    """How much the backends' counts vary from window to window: 1 under random routing."""
    length = _WINDOW * servers
    if (windows := len(server) // length) < _MIN_WINDOWS:
        return np.nan
    places = np.arange(windows * length) // length * servers + server[: windows * length]
    counts = np.bincount(places, minlength=windows * servers).reshape(windows, servers)
    chance = (counts.mean(axis=0) * (1 - counts.mean(axis=0) / length)).sum()
    return float(counts.var(axis=0, ddof=1).sum() / chance) if chance else 0.0


def _by_size(sizes: Floats, server: Ints) -> bool:
    logs = np.log(sizes + sizes.mean() / 100)
    means = np.bincount(server, logs) / np.bincount(server)
    return bool(means[server].var() > _BY_SIZE * logs.var())


def balancer(trace: Trace, visits: Visits) -> str | None:
    """The everyday balancer that plainly sent the requests, judged at the busiest proxy."""
    servers, proxies = len(trace.backend_names), trace.proxies
    if proxies is not None:
        visits = visits.select(proxies == np.bincount(proxies).argmax())
    visits = visits.select(slice(max(_TESTED, _MIN_WINDOWS * _WINDOW * servers)))
    spread = _dispersion(visits.server, servers)
    # Turns come first: with requests of one size, the next in turn is also the least busy.
    if spread > _IN_TURN / 10 and _least_connections(visits, servers, trace.resolution_s or 0.0):
        return "least-connections"
    if spread <= _IN_TURN:
        return "round-robin"
    blind = not _by_size(trace.sizes, np.asarray(trace.backends))
    return "random" if _RANDOM[0] <= spread <= _RANDOM[1] and blind else None


def weights(server: Ints) -> Ints:
    """The smallest whole numbers that are nearly in proportion to the backends' requests."""
    shares = (counts := np.bincount(server)) / counts.min()
    scale = next(
        (n for n in range(1, 10) if np.allclose(np.rint(n * shares), n * shares, 0.04)), 10
    )
    return np.asarray(np.rint(scale * shares), np.int64)


def speeds(trace: Trace, known_blind: bool) -> tuple[float, ...]:
    """Each backend's speed, if they clearly take unequal times over the same kind of requests."""
    sizes, server = trace.sizes, np.asarray(trace.backends)
    if not known_blind and _by_size(sizes, server):
        return ()
    # In logarithms, since a few huge requests would sway a mean.
    logs, counts = np.log(sizes + sizes.mean() / 100), np.bincount(server)
    means = np.bincount(server, logs) / counts
    gaps, errors = np.median(means) - means, (logs - means[server]).std() / np.sqrt(counts)
    clear = np.abs(gaps) > np.maximum(_STANDARD_ERRORS * errors, _MIN_SPEED_GAP)
    found = np.exp(gaps * clear).clip(0.1, 10).round(1)
    return tuple(found.tolist()) if clear.any() else ()
