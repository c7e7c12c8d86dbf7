"""What went wrong in a policy's turn, by the services' statuses and this machine's CPU steal."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import psutil

Statuses = Mapping[str, Mapping[str, Any] | None]

_COUNTS = {
    "broker_lost": "lost the broker {} time(s)",
    "server_lost": "lost a server {} time(s)",
    "measurement_missed": "got no answer in time to {} measurement(s), and fell back",
    "diverted": "diverted {} request(s) from a server that was down",
}


def faults_between(before: Statuses, after: Statuses, tick_s: float | None) -> Iterator[str]:
    for name, now in after.items():
        then = before[name]
        if now is None:
            yield f"{name} did not answer at the end"
        elif then is None:
            yield f"{name} did not answer at the start"
        elif now["epoch"] != then["epoch"]:
            yield f"{name} restarted"
        elif name.startswith("router-"):
            for kind, phrase in _COUNTS.items():
                if count := now["faults"][kind] - then["faults"][kind]:
                    yield f"{name} {phrase.format(count)}"
        elif tick_s and abs(skew := now.get("clock_skew_s") or 0.0) > max(tick_s / 2, 0.002):
            yield f"the routers' clocks differ by {skew * 1e3:.1f} ms, more than half a tick"


def device_names(statuses: Statuses) -> str | None:
    """The devices that the routers measure on, or None if all use the emulator."""
    devices = [status["device"] for status in statuses.values() if status and "device" in status]
    if all(device["emulated"] is not False for device in devices):
        return None
    return " and ".join(dict.fromkeys(device["name"] or "an unnamed device" for device in devices))


class Steal:
    """The time, since this was made, for which a virtual machine had work but no core."""

    def __init__(self) -> None:
        self._start = psutil.cpu_times()

    @property
    def share(self) -> float | None:
        """The share of all cores' time that was stolen, or None if no time has passed."""
        # Steal is the eighth count. Guests' time, after it, is already within the first.
        spent = np.subtract(psutil.cpu_times(), self._start)[:8]
        return float(spent[7] / spent.sum()) if spent.any() else None

    def __str__(self) -> str:
        return "CPU steal unknown" if (share := self.share) is None else f"CPU steal {share:.1%}"
