"""The entry point. A command's module is imported only when that command runs."""

import contextlib
import errno
import io
import itertools
import os
import pkgutil
import resource
import sys
from typing import Any

import typer
from typer.core import TyperGroup

from bellroute import __version__
from bellroute.errors import BellrouteError

# Each command's function or Typer app. Lazy loading keeps start-up quick, and keeps the solver and
# Numba out of service processes.
COMMANDS = {
    "bench": "bench:command",
    "report": "report:command",
    "up": "up:app",
    "console": "console:command",
    "serve": "serve:app",
    "compose": "compose:command",
    "solve": "solve:command",
    "frontier": "study:FRONTIER.command",
    "regimes": "study:REGIMES.command",
    "simulate": "study:SIMULATE.command",
    "sweep": "sweep:command",
    "inspect": "inspect:command",
    "advise": "advise:command",
    "export": "export:command",
    "bell-test": "bell_test:command",
    "data-sheet": "study:DATA_SHEET.command",
    "link-map": "study:LINK_MAP.command",
    "circuits": "laboratory:circuits",
    "certify": "laboratory:certify",
    "paper": "paper:command",
}


def _plain_switches(command: Any, context: Any) -> None:
    """Typer's help would show a switch as if it took the value `<bool>`."""
    for each in command.get_params(context):
        if getattr(each, "is_flag", False):
            each.metavar = ""
    for each in getattr(command, "commands", {}).values():
        _plain_switches(each, context)


class _Commands(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _plain_switches(self, ctx)
        super().format_help(ctx, formatter)

    def invoke(self, ctx: Any) -> Any:
        words = [part for word in ctx.args for part in word.split("=", 1)]
        try:
            return super().invoke(ctx)
        except typer.BadParameter as error:
            from bellroute.options import unit_hint

            option: Any = error.param
            for name, text in itertools.pairwise(words):
                if name in getattr(option, "opts", ()):
                    error.message += unit_hint(option.name, text, option.help or "")
            raise

    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in COMMANDS:
            return None
        found = own = pkgutil.resolve_name(f"bellroute_cli.{COMMANDS[cmd_name]}")
        if not isinstance(found, typer.Typer):
            (own := typer.Typer(add_completion=False)).command()(found)
        command = typer.main.get_command(own)
        command.name = cmd_name
        if ctx is not None:
            _plain_switches(command, ctx)
        return command


app = typer.Typer(
    cls=_Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def bellroute(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Run, measure and size entanglement-assisted load balancing."""


def main() -> None:
    """Run a command, and turn a deliberate error into one line and exit status 1."""
    # Our matrices are tiny, and idle BLAS threads would spin on the cores that a run needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Every HTTP request that waits holds a connection, and the usual limit is 1024.
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (65536 if hard < 0 else min(hard, 65536), hard))
    # A terminal that lacks a character gets its escape code.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="bellroute")
    except BellrouteError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        print(f"error: cannot write the output: {error.strerror}", file=sys.stderr)
        # Or else Python would try again to flush it, on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.exit(1)
