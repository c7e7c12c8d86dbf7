"""What a proxy's headers mean: the pair that a shared value names, and a size's scale."""

import hashlib
import math

from bellroute.experiment.runs import MAX_PAIRS
from bellroute_services.serving.errors import ServiceError

# Sequence numbers take the lower half of the indexes, and hashed keys the upper.
_HALF = MAX_PAIRS // 2


def index_of(key: str) -> int:
    """A key's pair index, which is the same at every router."""
    if key.isascii() and key.isdecimal() and len(key) < 20 and int(key) < _HALF:
        return int(key)
    return _HALF + int.from_bytes(hashlib.blake2b(key.encode(), digest_size=8).digest()) % _HALF


def seconds_in(size: str, scale: str) -> float:
    """BASE + PER_UNIT × the size, or NaN if the size is no amount."""
    try:
        base, per_unit = map(float, scale.split(",")) if scale else (0.0, 1.0)
    except ValueError:
        raise ServiceError("invalid", "X-Size-Scale must be BASE,PER_UNIT in seconds") from None
    try:
        return base + per_unit * amount if (amount := float(size)) >= 0 else math.nan
    except ValueError:
        return math.nan


def max_wait_in(text: str) -> float:
    """The longest that a proxy lets its request wait for a tick."""
    try:
        if (seconds := float(text or "inf")) >= 0:
            return seconds
    except ValueError:
        pass
    raise ServiceError("invalid", "X-Max-Wait must be a number of seconds, 0 or more")
