"""`bellroute console`."""

import contextlib
import signal
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute.errors import StackError
from bellroute.model.fleet import Fleet
from bellroute_cli.groups import flags, options
from bellroute_cli.output import err
from bellroute_cli.stack_options import Target
from bellroute_console.child import PORT
from bellroute_console.server import serve
from bellroute_proto.addresses import Stack, check_live
from bellroute_services.processes import listen, terminate_at_eof


def _find(target: Target, fleet: Fleet | None) -> Stack:
    """The stack at these addresses. A StackError means that it may be there later."""
    file = target.control_token_file
    if file is not None and target.control_token is None and not file.exists():
        # The broker writes the file as it starts. A wrong address should still fail at once.
        replace(target, control_token_file=None).connect(fleet)
        raise StackError(f"the token file {file} does not exist")
    return target.connect(fleet)


@options("target", Target)
@options("fleet", flags(Fleet))
def command(
    target: Target,
    fleet: dict[str, Any],
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free port.")] = PORT,
    runs: Annotated[Path, typer.Option(help="The folder that holds runs.")] = Path("runs"),
    exit_on_eof: Annotated[bool, typer.Option("--exit-on-eof", hidden=True)] = False,
) -> None:
    """Serve a web page that starts load on a stack and shows it live."""
    wanted = check_live(Fleet(**fleet)) if fleet else None
    listener = listen(host, port)
    address = f"http://{'[::1]' if ':' in host else '127.0.0.1'}:{listener.getsockname()[1]}"
    if listener.getsockname()[0] not in ("127.0.0.1", "::1"):
        allowed = "read past runs" if target.route_token else "start runs and read past ones"
        err.print(f"The console has no login: whoever can reach {host} can {allowed}.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if exit_on_eof:
        terminate_at_eof()
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as cleanup:
        stack = None
        if not target.given:
            shared = {"drain_s": 1, "route_token": target.route_token}
            stack = cleanup.enter_context(target.open({"all": shared}, wanted))
        else:
            try:
                stack = _find(target, wanted)
            except StackError as error:
                err.print(f"Waiting for the stack: {error}")
        find, announce = partial(_find, target, wanted), partial(print, address, flush=True)
        serve(listener, find, stack, runs.expanduser(), announce)
