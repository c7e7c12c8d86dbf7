"""Control calls to a stack."""

import asyncio
import contextlib
import math
import time
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import httpx

from bellroute.arrays import Floats
from bellroute.errors import StackError
from bellroute.experiment.runs import MAX_ANNOUNCED_AT_ONCE, RunSpec
from bellroute.versioned import to_data
from bellroute_proto.addresses import Stack, trust
from bellroute_proto.channels import bearer

_DEADLINE_S = 5.0


class Refused(StackError):
    """A service answered a control call with an error."""

    # The default lets pickle carry it between processes.
    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


class Announcement(NamedTuple):
    """The sizes at a link's first router by pair index, and what the broker cannot work out."""

    sizes_s: Floats
    angles: Floats | None = None
    times_s: Floats | None = None


def _with_gaps(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


class Control:
    """Calls that are light enough to share an event loop with the pacer."""

    def __init__(self, stack: Stack) -> None:
        self.stack = stack

    async def __aenter__(self) -> Self:
        self._http = httpx.AsyncClient(
            verify=trust(self.stack.tls_ca),
            timeout=_DEADLINE_S,
            limits=httpx.Limits(max_connections=None),
            trust_env=False,
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._http.aclose()

    async def call(self, name: str, method: str, path: str, body: object = None) -> Any:
        """One call to the named service, with the token that it needs."""
        stack = self.stack
        token = stack.control_token if name == "broker" else stack.route_token
        url = stack.services[name].http
        try:
            response = await self._http.request(
                method, url + path, json=body, headers=bearer(token)
            )
            status, answer = response.status_code, response.json()
        except (httpx.HTTPError, ValueError) as error:
            cause = str(error) or f"no answer in {_DEADLINE_S:g} s"
            raise StackError(f"cannot reach {name} at {url}: {cause}") from error
        if status >= 300:
            flag = "--control-token" if name == "broker" else "--route-token"
            hint = f": give {flag}" if status in (401, 403) else ""
            raise Refused(f"{name} refused {method} {path}: {answer.get('detail')}{hint}", status)
        return answer

    async def statuses(self) -> dict[str, dict[str, Any] | None]:
        """Every service's status, or None where it does not answer."""

        async def status(name: str) -> Any:
            try:
                return await self.call(name, "GET", "/v1/status")
            except StackError:
                return None

        names = list(self.stack.services)
        return dict(zip(names, await asyncio.gather(*map(status, names)), strict=True))

    async def require_servers(self) -> None:
        """Raise unless the routers that answer have every server, or get them within moments."""
        fleet, give_up = self.stack.fleet, time.monotonic() + _DEADLINE_S
        while True:
            statuses = await self.statuses()
            lost = [
                f"{name} cannot reach {server}"
                for name in fleet.router_names
                for server, up in zip(
                    fleet.server_names, (statuses[name] or {}).get("servers_up", ()), strict=False
                )
                if not up
            ]
            if not lost:
                return
            if time.monotonic() > give_up:
                raise StackError(f"a run cannot start while {' and '.join(lost)}")
            await asyncio.sleep(0.1)

    async def open_run(
        self, run_id: str, spec: RunSpec, seed: int, links: Iterable[Announcement] = ()
    ) -> None:
        """Create a run, and make each link's announcement."""
        run = {"spec": to_data(spec), "seed": seed, "run_id": run_id}
        await self.call("broker", "POST", "/v1/runs", run)
        for link, (sizes_s, angles, times_s) in enumerate(links):
            for start in range(0, len(sizes_s), MAX_ANNOUNCED_AT_ONCE):
                part = slice(start, start + MAX_ANNOUNCED_AT_ONCE)
                body: dict[str, object] = {"start": start, "sizes": _with_gaps(sizes_s[part])}
                body["angles"] = None if angles is None else _with_gaps(angles[part])
                if link:
                    body["link"] = link
                if times_s is not None:
                    body["times_s"] = times_s[part].tolist()
                await self.call("broker", "POST", f"/v1/runs/{run_id}/sizes", body)

    async def end_run(self, run_id: str) -> None:
        """End a run. If the broker cannot be told, it ends the run itself once that is idle."""
        with contextlib.suppress(StackError):
            await self.call("broker", "DELETE", f"/v1/runs/{run_id}")

    async def router_ready(self, name: str, run_id: str) -> bool:
        """Whether this router knows the run and has its first halves."""
        try:
            state = await self.call(name, "GET", f"/v1/runs/{run_id}")
        except Refused as error:
            if error.status == 404:
                return False
            raise
        if state["problem"]:
            raise Refused(f"{name} cannot run this policy: {state['problem']}", 409)
        return bool(state["ready"])
