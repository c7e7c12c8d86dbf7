"""What the services' statuses, before and after a policy's turn, say went wrong in it."""

from collections.abc import Iterator, Mapping
from typing import Any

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
