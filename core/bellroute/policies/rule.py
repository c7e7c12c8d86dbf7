"""What the built-in policies have in common."""

from collections.abc import Sequence
from typing import ClassVar, Protocol, TypeVar

from bellroute.errors import InputError
from bellroute.policies.protocol import Job
from bellroute.versioned import Stored


class BuiltIn(Stored):
    """Defaults for a policy that measures nothing."""

    uses_pair_index: ClassVar[bool] = True

    def angle(self, job: Job) -> float | None:
        """No measurement."""
        return None


class _Weighted(Protocol):
    @property
    def weight(self) -> float: ...


_Option = TypeVar("_Option", bound=_Weighted)


def check_mixture(options: Sequence[_Weighted]) -> None:
    """Refuse weights that are not probabilities."""
    weights = [option.weight for option in options]
    if not weights or min(weights) < 0 or abs(sum(weights) - 1) > 1e-9:
        raise InputError(f"a mixture's weights must be at least 0 and add up to 1, not {weights}")


def pick(options: Sequence[_Option], word: int) -> _Option:
    """The option that a pair's coin word selects, by its top 53 bits."""
    if len(options) > 1:
        coin = (word >> 11) * 2.0**-53
        for option in options:
            coin -= option.weight
            if coin < 0:
                return option
    return options[-1]
