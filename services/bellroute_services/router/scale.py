"""Noticing that traffic is far from the scale that the strategy was solved for."""

import logging

from bellroute_services.serving import logs

_MIN_REQUESTS = 50
_MEMORY_REQUESTS = 1000
# The warning begins at the first factor and ends at the second, so that noise does not flap it.
_FAR, _NEAR = 3.0, 2.0


class Scale:
    """A moving mean of the sizes that the standing run decides from."""

    def __init__(self, expected_s: float) -> None:
        self._expected_s, self._mean_s, self._count = expected_s, 0.0, 0
        self._far = False

    def add(self, seconds: float) -> None:
        """Count a request, and log it if that begins or ends the warning."""
        if self._count < _MEMORY_REQUESTS:
            self._count += 1
        self._mean_s += (seconds - self._mean_s) / self._count
        factor = _NEAR if self._far else _FAR
        far = not 1 / factor <= self._mean_s / self._expected_s <= factor
        if far != self._far and self._count >= _MIN_REQUESTS:
            self._far = far
            if far:
                logs.event(logging.WARNING, "traffic is off scale", detail=self.warning)
            else:
                logs.event(logging.INFO, "traffic is back on scale")

    @property
    def ratio(self) -> float | None:
        """The traffic's mean size over the strategy's, once there is enough traffic to tell."""
        return self._mean_s / self._expected_s if self._count >= _MIN_REQUESTS else None

    @property
    def warning(self) -> str | None:
        """What is wrong and what to do, if anything is."""
        if not self._far:
            return None
        seen, expected = f"{self._mean_s * 1e3:.4g}", f"{self._expected_s * 1e3:.4g}"
        return (
            f"requests have a mean size of {seen} ms, but the strategy is for {expected} ms, so "
            f"its decisions are not the ones solved for. Restart with --mean-service-ms {seen}, "
            "or check that service_time is in seconds"
        )
