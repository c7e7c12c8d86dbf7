"""`bellroute up`."""

import contextlib
import json
import os
import secrets
import signal
import sys
import time
from dataclasses import asdict, replace
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

import typer

from bellroute.errors import InputError, StackError, require
from bellroute.experiment.own_baseline import self_contained
from bellroute.experiment.runs import Standing
from bellroute.model.fleet import Fleet
from bellroute_cli.groups import FROM_VARIABLES, flags, options
from bellroute_cli.output import JsonFlag, err
from bellroute_cli.standing_options import standing_options
from bellroute_console.child import PORT, console_for
from bellroute_services import keyring
from bellroute_services.processes import Child, Kept
from bellroute_services.serving.settings import BrokerSettings, RouterSettings, ServerSettings
from bellroute_services.supervisor import LocalStack

app = typer.Typer(add_completion=False)

_NAMES = {*BrokerSettings.model_fields, *RouterSettings.model_fields, *ServerSettings.model_fields}
# The standing run's own options are passed on by the stack, and it alone wires the services up.
_NOT_PASSED_ON = {
    "mean_service_ms",
    "broker",
    *("server_0", "server_1", "more_servers"),
    *("token_a", "token_b", "more_tokens", "more_token_files"),
}


_option = partial(typer.Option, rich_help_panel="Services")
_service_flags = partial(flags, panel="Services")


def _backends(upstream: list[str], fleet: Fleet) -> dict[str, dict[str, str]]:
    """Each server's setting for its backend."""
    for url in upstream:
        whole = url.lower().startswith(("http://", "https://")) and ",http" not in url
        require(whole, "upstream", "one URL, as in http://HOST:PORT/; repeat it for more", url)
    if len(upstream) not in (0, 1, fleet.servers):
        message = f"give --upstream once, or once for each of the {fleet.servers} servers"
        raise InputError(message, "upstream")
    return {name: {"upstream": url} for name, url in zip(fleet.server_names, cycle(upstream))}


def _watch(kept: list[Kept], fleet: Fleet) -> None:
    """Restart what ends, until a signal comes or no job can be served any more."""
    while True:
        time.sleep(0.1)
        for each in kept:
            if said := each.check(time.monotonic()):
                print(said, file=sys.stderr, flush=True)
        lost = {each.name for each in kept if each.given_up}
        for kind, names in (("router", fleet.router_names), ("server", fleet.server_names)):
            if lost.issuperset(names):
                raise StackError(f"every {kind} keeps dying: see the messages above")


@app.command(context_settings=FROM_VARIABLES)
@options(
    "server", _service_flags(ServerSettings, only=["baseline", "baseline_command", "warmup_rate"])
)
@options("router", _service_flags(RouterSettings, only=["test_share", "allow_policy"]))
@options("standing", standing_options)
def command(
    *,
    standing: Standing,
    free_ports: Annotated[bool, typer.Option("--free-ports", help="Take any free ports.")] = False,
    as_json: JsonFlag = False,
    runs: Annotated[Path, typer.Option(help="Where the console keeps its runs.")] = Path("runs"),
    upstream: Annotated[
        list[str] | None, _option(help="A real backend's URL: once for all servers, or for each.")
    ] = None,
    server: dict[str, Any],
    device_a: Annotated[str | None, _option(help="Router A's device, as host:port.")] = None,
    device_b: Annotated[str | None, _option(help="Router B's device, as host:port.")] = None,
    router: dict[str, Any],
) -> None:
    """Run the services and the console here. Other BELLROUTE_* settings are passed on."""
    fleet = standing.fleet
    if (device_a is None) != (device_b is None):
        raise InputError("--device-a and --device-b go together: a pair has two ends", "device_a")
    if device_a and fleet.routers < 2:
        raise InputError("devices need two routers: a pair has two ends", "device_a")
    passed_on = _NAMES - _NOT_PASSED_ON
    shared = {name: text for name in passed_on if (text := os.getenv(f"BELLROUTE_{name.upper()}"))}
    server |= {"baseline": self_contained(server["baseline"])} if "baseline" in server else {}
    settings = {"all": shared, "server": server, "router": router}
    settings |= _backends(upstream or [], fleet)
    if device_a is not None:
        settings |= {"router-a": {"device": device_a}, "router-b": {"device": device_b}}
    standing = replace(standing, coin_seed=standing.coin_seed or secrets.randbits(63))
    standing.specs()  # Refuses a policy that no router can run, before any process starts.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    kept: list[Kept] = []
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as running:
        local = running.enter_context(
            LocalStack(standing, settings, fixed_ports=not free_ports, show_logs=True)
        )
        stack = local.stack
        token_file = running.enter_context(
            keyring.saved(stack.services["broker"].http, stack.control_token or "")
        )
        # Entered last and so stopped first, while a run of its own still has a stack to end on.
        console, url = running.enter_context(console_for(stack, 0 if free_ports else PORT, runs))
        listing = {name: asdict(endpoint) for name, endpoint in stack.services.items()}
        listing["broker"]["token_file"] = str(token_file)
        if as_json:
            listing["console"] = {"http": url, "pid": console.pid}
            print(json.dumps(listing), flush=True)
        else:
            for name, entry in listing.items():
                print(f"{name:<9} {entry['http']:<24} grpc {entry['grpc']}")
            print(f"{'console':<9} {url:<24} open this in a browser", flush=True)
            what = getattr(standing.strategy, "policy", "the game")
            err.print(f"Running {what}. Ctrl-C stops the stack.")

        def new_console() -> Child:
            return running.enter_context(console_for(stack, urlsplit(url).port or PORT, runs))[0]

        kept += [
            Kept(name, each, partial(local.start, name)) for name, each in local.children.items()
        ]
        kept.append(Kept("console", console, new_console))
        _watch(kept, fleet)
    if lost := [each.name for each in kept if each.given_up]:
        raise StackError(f"{' and '.join(lost)} kept dying: see the messages above")
