"""Noticing traffic far from the strategy's scale, and keeping it from piling on one server."""

import logging
import math

import numpy as np

from bellroute.model.fleet import FLEET, Fleet
from bellroute.policies.policy import Policy
from bellroute_services.router.models import Decision
from bellroute_services.serving import logs

_MIN_REQUESTS = 50
_MEMORY_REQUESTS = 1000
# The warning begins at the first factor and ends at the second, so that noise does not flap it.
_FAR, _NEAR = 3.0, 2.0
# Past this factor, a cut that should halve the work puts two thirds of it on one side.
_SKEWED = 1.5
# How much more work than another a server may be sent while off scale, in mean sizes.
_MAX_LEAD = 10


class Scale:
    """A moving mean of the sizes that the standing run decides from."""

    def __init__(self, expected_s: float, fleet: Fleet = FLEET) -> None:
        self._expected_s, self._mean_s, self._count = expected_s, 0.0, 0
        self._far, self._speeds, self._leads = False, fleet.speed, np.zeros(fleet.servers)

    def add(self, seconds: float) -> None:
        """Count a request, and log it if that begins or ends the warning."""
        self._count = min(self._count + 1, _MEMORY_REQUESTS)
        self._mean_s += (seconds - self._mean_s) / self._count
        if self._off_by(_NEAR if self._far else _FAR) != self._far:
            self._far = not self._far
            if self._far:
                logs.event(logging.WARNING, "traffic is off scale", detail=self.warning)
            else:
                logs.event(logging.INFO, "traffic is back on scale")

    def _off_by(self, factor: float) -> bool:
        return (ratio := self.ratio) is not None and not 1 / factor <= ratio <= factor

    def spread(self, decision: Decision, policy: Policy, seconds: float, estimated: bool) -> None:
        """Divert a request of unknown size or off scale, if its server has had too much work."""
        if policy.needs != "sizes" or policy.fresh_coin:
            return  # No size can favour a server.
        # A proxy gives the mean for a size that it does not know.
        unknown = estimated and math.isclose(seconds, self._expected_s, rel_tol=1e-6)
        if unknown or self._off_by(_SKEWED):
            leads, server = self._leads, decision["server"]
            if leads[server] > _MAX_LEAD:
                decision["server"] = server = int(leads.argmin())
                decision["diverted"] = True
            size = seconds / self._mean_s if self._mean_s and not unknown else 1
            leads[server] += min(size, _MAX_LEAD) / self._speeds[server]
            leads -= leads.min()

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
