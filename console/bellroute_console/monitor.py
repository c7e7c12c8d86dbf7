"""The stack as the page shows it: each service's health and queues, and the source of its pairs."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from bellroute.errors import BellrouteError
from bellroute.model.fleet import FLEET, Fleet
from bellroute.quantum.chsh import CLASSICAL_LIMIT, QUANTUM_LIMIT
from bellroute.reports.numbers import count
from bellroute.stats.intervals import around
from bellroute_console.figures import View, estimate
from bellroute_console.messages import SourceCheck
from bellroute_console.runner import TICK_S
from bellroute_loadgen.bench.faults import Statuses, device_names
from bellroute_loadgen.control import Control
from bellroute_proto.addresses import Stack, service_names

_FIND_AGAIN_S = 2.0


def _router(status: Mapping[str, Any]) -> View:
    peers = {"broker": status["broker_up"], "device": status["device"]["up"]}
    peers |= {f"server-{number}": up for number, up in enumerate(status["servers_up"])}
    # With no device of its own a router measures on the broker, which is one loss and not two.
    lost = [n for n, up in peers.items() if not up and (n != "device" or peers["broker"])]
    return {"in_flight": status["in_flight"], "buffered": status["buffered"], "lost": lost}


def _described(status: Mapping[str, Any] | None) -> bool:
    """Whether this is a router that has heard from its source what kind it is."""
    return status is not None and status.get("device", {}).get("emulated") is not None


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
    broker, described = statuses["broker"], any(map(_described, statuses.values()))
    devices = source_check.devices if source_check else device_names(statuses)
    if source_check and not devices:
        chsh, remark = source_check.chsh, source_check.remark
    elif broker and broker["chsh"] is not None:
        rounds = broker["chsh_rounds"]
        chsh = around(broker["chsh"], broker["chsh_standard_error"], rounds)
        remark = f"From the routers' own latest test rounds ({count(rounds)} so far)."
    elif devices:
        chsh, remark = None, "There is no estimate for a device unless --test-share is set."
    else:
        chsh, remark = None, "Each run begins with a Bell test of its source and link."
    known = source_check or described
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
    """

    def __init__(self, find: Callable[[], Stack], stack: Stack | None) -> None:
        self._find, self.stack = find, stack
        self._problem = "looking for the stack"
        self._statuses: Statuses = {}
        self._pages = 0
        self._opened = asyncio.Event()

    def watched(self) -> bool:
        """Whether a page is open."""
        return self._pages > 0

    @contextlib.contextmanager
    def page(self) -> Iterator[None]:
        """Held for as long as a page listens."""
        self._pages += 1
        self._opened.set()
        try:
            yield
        finally:
            self._pages -= 1
            if not self._pages:
                self._opened.clear()

    async def run(self) -> None:
        """Go on until cancelled."""
        while self.stack is None:
            try:
                self.stack = await asyncio.to_thread(self._find)
            except BellrouteError as error:
                self._problem = str(error)
                await asyncio.sleep(_FIND_AGAIN_S)
        async with Control(self.stack) as control:
            while True:
                if not self.watched():
                    self._statuses = {}
                    await self._opened.wait()
                began = time.monotonic()
                self._statuses = await control.statuses()
                await asyncio.sleep(began + TICK_S - time.monotonic())

    @property
    def problem(self) -> str | None:
        """Why there is no stack yet."""
        return self._problem if self.stack is None else None

    @property
    def fleet(self) -> Fleet:
        """The stack's fleet, or the default one until it is found."""
        return FLEET if self.stack is None else self.stack.fleet

    def services(self) -> View:
        """Each service, by name."""
        return {name: _service(name, self._statuses) for name in service_names(self.fleet)}

    def source(self, source_check: SourceCheck | None) -> View:
        """Where pairs come from, and their CHSH value."""
        return source_of(
            {name: self._statuses.get(name) for name in service_names(self.fleet)}, source_check
        )
