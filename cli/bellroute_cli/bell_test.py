"""`bellroute bell-test`."""

import contextlib
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, cast

import typer
import uvloop
from pydantic import ValidationError

from bellroute import versioned
from bellroute.errors import InputError, require
from bellroute.options import declared
from bellroute.quantum.link import Demand, Link
from bellroute.quantum.link_files import link_from
from bellroute.quantum.source import SOURCES, SourceName
from bellroute.reports.bell import lines
from bellroute_cli.groups import flags, options
from bellroute_cli.output import (
    INVALID_RUN,
    JsonFlag,
    err,
    keep_earlier,
    out,
    progress_bar,
    protect_inputs,
)
from bellroute_cli.stack_options import Target
from bellroute_loadgen.bell import experiment
from bellroute_loadgen.bell.play import Plan
from bellroute_proto.addresses import trust
from bellroute_services.serving.settings import Address


def _option(text: str, variable: str | None = None) -> Any:
    return typer.Option(help=text, envvar=variable, rich_help_panel="Device")


@dataclass(frozen=True)
class _Device:
    """A device to test directly, with no stack."""

    device_a: Annotated[str | None, _option("End A of a device, as host:port.")] = None
    device_b: Annotated[str | None, _option("End B of a device, as host:port.")] = None
    device_token_a: Annotated[str | None, _option("A's token.", "BELLROUTE_DEVICE_TOKEN_A")] = None
    device_token_b: Annotated[str | None, _option("B's token.", "BELLROUTE_DEVICE_TOKEN_B")] = None

    def ends(self) -> tuple[list[str], list[str | None]]:
        """Both ends' addresses, or none if no device was named, and their tokens."""
        addresses = [each for each in (self.device_a, self.device_b) if each is not None]
        tokens = [self.device_token_a, self.device_token_b]
        if len(addresses) == 1:
            raise InputError("--device-a and --device-b go together: a pair has two ends")
        if addresses and not all(re.fullmatch("[!-~]+", t) for t in tokens if t is not None):
            raise InputError("a device's token must be one word of printable ASCII")
        try:
            return versioned.adapter(list[Address]).validate_python(addresses), tokens
        except ValidationError as error:
            raise InputError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None


def _check_device_options(source: str, link: Link, target: Target) -> None:
    if source != "live":
        raise InputError(f"a device is measured live, so --source {source} cannot apply", "source")
    readout = {name: getattr(link, name) for name in declared(Link) if "readout_error" in name}
    pairs = Link(link.fidelity, noise=link.noise, state=link.state, **readout)
    if link != pairs or (link.werner and link.fidelity != 1):
        raise InputError(
            "a device is its own link: of the link options, give only --readout-error, or the "
            "--state or --noise that sets its axes"
        )
    if target.given:
        raise InputError("give the addresses of a device or of a stack, not both")
    trust(target.tls_ca)  # Raises, and says why the file cannot be used.


@options("link", flags(link_from, into=link_from))
@options("target", Target)
@options("device", _Device)
def command(
    context: typer.Context,
    *,
    source: Annotated[str, typer.Option(help="live, stream or blind.")] = "live",
    pairs: Annotated[
        int | None, typer.Option(help="Rounds to play.", show_default="20000, or 2000 on a device")
    ] = None,
    seed: Annotated[int, typer.Option(help="Fixes the settings and an emulated source.")] = 0,
    tick_ms: Annotated[
        float | None,
        typer.Option(
            help="Use pair indexes on a clock with this tick.",
            show_default="Poisson times 6.25 ms apart, or that tick on a device",
        ),
    ] = None,
    wait_for_expiry: Annotated[
        bool, typer.Option("--wait-for-expiry", help="Check expiry, however long halves last.")
    ] = False,
    save: Annotated[
        Path | None, typer.Option("--out", help="Write the counts here, as --counts reads them.")
    ] = None,
    as_json: JsonFlag = False,
    link: Link,
    target: Target,
    device: _Device,
) -> None:
    """Measure the CHSH value of a source of pairs, and check that it keeps the contract."""
    protect_inputs(context, out=save)
    (addresses, tokens), demand = device.ends(), experiment.DEFAULT_DEMAND
    usual = experiment.DEFAULT_DEVICE_ROUNDS if addresses else experiment.DEFAULT_ROUNDS
    require(source in SOURCES, "source", "stream, live or blind", source)
    plan = Plan(
        usual if pairs is None else pairs, seed, math.inf if wait_for_expiry else Plan.patience_s
    )
    if tick_ms is not None:
        require(1e-3 <= tick_ms <= 1e9, "tick_ms", "from 0.001 to 1e9", tick_ms)
        demand = Demand(tick_ms / 1e3)
    if addresses:
        _check_device_options(source, link, target)
    stack_or_none = contextlib.nullcontext() if addresses else target.open(need_routers=False)
    with stack_or_none as stack, progress_bar() as advance:
        plan = replace(plan, progress=lambda done: advance("rounds", done, plan.rounds))
        if stack is None:
            test = experiment.device_test(
                addresses, plan, tokens, target.tls_ca, demand.period_s, link
            )
        else:
            test = experiment.bell_test(stack, plan, cast(SourceName, source), link, demand)
        result = uvloop.run(test)
    if as_json:
        print(versioned.to_json(result), end="")
    else:
        for line in lines(result):
            out.print(line, soft_wrap=not out.is_terminal)
    if save is not None:
        if result.counts is None:
            raise InputError(f"{save} was not written: some pair of settings had no round", "out")
        keep_earlier(save)
        versioned.write_text(save, result.counts.to_csv())
        err.print(f"Counts written to {save}")
    if not result.valid:
        raise typer.Exit(INVALID_RUN)
