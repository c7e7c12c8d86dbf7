"""The stack as the page shows it: each service's health and queues, and the source of its pairs."""

import asyncio
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from bellroute.errors import BellrouteError
from bellroute.model.fleet import FLEET, Fleet
from bellroute.quantum.chsh import CLASSICAL_LIMIT, QUANTUM_LIMIT
from bellroute.stats.intervals import Interval, around
from bellroute_console.figures import View, estimate
from bellroute_loadgen.bench.faults import Statuses, device_names
from bellroute_loadgen.control import Control
from bellroute_proto.addresses import Stack, service_names

# Nothing is asked of the services, or sent to the console or a page, more often than this.
TICK_S = 1.0
_FIND_AGAIN_S = 2.0


class SourceCheck(NamedTuple):
    """The source of a run's pairs: the devices' names, or else the emulator's CHSH value."""

    devices: str | None = None
    chsh: Interval | None = None
    remark: str = ""


def _router(status: Mapping[str, Any]) -> View:
    peers = {"broker": status["broker_up"], "device": status["device"]["up"]}
    peers |= {f"server-{number}": up for number, up in enumerate(status["servers_up"])}
    # With no device of its own a router measures on the broker, which is one loss and not two.
    lost = [n for n, up in peers.items() if not up and (n != "device" or peers["broker"])]
    return {"in_flight": status["in_flight"], "buffered": status["buffered"], "lost": lost}


def _service(name: str, statuses: Statuses) -> View:
    if name not in statuses:
        return {"health": "unknown"}
    status = statuses[name]
    if status is None:
        return {"health": "down"}
    if name.startswith("router-"):
        found = _router(status)
    elif name.startswith("server-"):
        found = {key: status[key] for key in ("queue_length", "warmup_level", "completed")}
    else:
        found = {key: status[key] for key in ("runs", "pairs_held")}
    health = "not ready" if not status["ready"] else "degraded" if found.get("lost") else "up"
    return {"health": health, **found}


def source_of(statuses: Statuses, source_check: SourceCheck | None) -> View:
    """Where pairs come from, and their CHSH value: the run's, or else the stack's own."""
    broker = statuses.get("broker")
    devices = source_check.devices if source_check else device_names(statuses)
    chsh, remark = None, "Each run begins with a Bell test of its source and link."
    if devices:
        remark = "There is no estimate for a device unless --test-share is set."
    if source_check and not devices:
        chsh, remark = source_check.chsh, source_check.remark
    elif broker and broker["chsh"] is not None:
        chsh = around(broker["chsh"], broker["chsh_standard_error"], broker["chsh_rounds"])
        remark = f"From the routers' own latest test rounds ({broker['chsh_rounds']:,} so far)."
    # A router says whether its source is emulated only once it has heard from it.
    heard = (each.get("device", {}).get("emulated") for each in statuses.values() if each)
    known = source_check or any(each is not None for each in heard)
    return {
        "kind": f"device: {devices}" if devices else "emulated" if known else "source unknown",
        "chsh": estimate(chsh, 3),
        "limits": (CLASSICAL_LIMIT, QUANTUM_LIMIT),
        "remark": remark,
    }


class Monitor:
    """Finds the stack, however long that takes, and polls it only while a page is open.

    Attributes:
        stack: None until every address has answered once.
        pages: How many pages are open.
        source_check: The source of the latest run's pairs.
    """

    def __init__(self, find: Callable[[], Stack], stack: Stack | None) -> None:
        self._find, self.stack, self.pages = find, stack, 0
        self.source_check: SourceCheck | None = None
        self.problem = None if stack else "looking for the stack"
        self._statuses: Statuses = {}

    async def run(self) -> None:
        while self.stack is None:
            try:
                self.stack, self.problem = await asyncio.to_thread(self._find), None
            except BellrouteError as error:
                self.problem = str(error)
                await asyncio.sleep(_FIND_AGAIN_S)
        async with Control(self.stack) as control:
            while True:
                self._statuses = await control.statuses() if self.pages else {}
                await asyncio.sleep(TICK_S if self._statuses else TICK_S / 10)

    @property
    def fleet(self) -> Fleet:
        """The stack's fleet, or the default one until it is found."""
        return FLEET if self.stack is None else self.stack.fleet

    @property
    def view(self) -> View:
        """The stack as the page shows it. `problem` says why there is none yet."""
        names = service_names(self.fleet)
        return {
            "problem": self.problem,
            "fleet": str(self.fleet),
            "services": {name: _service(name, self._statuses) for name in names},
            "source": source_of({n: self._statuses.get(n) for n in names}, self.source_check),
        }
