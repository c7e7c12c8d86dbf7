"""`bellroute advise`."""

import shlex
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute.errors import InputError
from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS
from bellroute.folders import claim
from bellroute.logs.options import Reading
from bellroute.options import declared, flag
from bellroute.quantum.link_files import link_from
from bellroute.reports.files import write_report
from bellroute.studies.advice.advisor import advise
from bellroute.studies.advice.result import Advice
from bellroute_cli.export_hint import TABLE, export_command
from bellroute_cli.groups import flags, options
from bellroute_cli.inputs import input_files
from bellroute_cli.output import JsonFlag, err, progress_bar, show
from bellroute_proto.addresses import MAX_FLEET

_WORKLOAD = (*declared(Reading), "sizes", "estimate_error", "baseline", "warmup_rate", "seed")
_LOG = typer.Argument(help="A request log, or its rotated files. - is standard input.")
_TRACE = typer.Option(help="The log, as an option.", rich_help_panel="Trace")
_OUT = typer.Option(
    "--out",
    help="The folder for report.html, advice.json and strategy.json.",
    show_default="a new one under runs/; none with --json",
)

# A bench runs in real time. These keep the printed one to minutes, at a pace that it can hold.
_BENCH_PAIRS = 6000
_BENCH_SERVICE_MS = (2.0, 20.0)


def _repeated(context: typer.Context, *names: str) -> Iterator[str]:
    """Those of these options that the user gave, as words for another command."""
    for name in names:
        if (value := context.params.get(name)) is not None:
            yield from [flag(name)] if value is True else [flag(name), str(value)]


def _commands(
    context: typer.Context, advice: Advice, strategy: Path, logs: list[str]
) -> list[tuple[str, str]]:
    """What each next step does, and its command."""
    settings, link = advice.settings, [*_repeated(context, *declared(link_from))]
    if settings.routers > MAX_FLEET.routers or settings.servers > MAX_FLEET.servers:
        return export_command(advice, strategy)
    bench = ["bellroute", "bench", "--strategy", str(strategy)]
    bench += [word for log in logs for word in ("--trace", log)]
    bench += [] if settings.arrivals == "poisson" else ["--arrivals", settings.arrivals]
    if settings.process.kind == "trace":
        bench += ["--pairing", "paired"] if settings.paired else []
        if advice.workload.requests > settings.routers * _BENCH_PAIRS:
            bench += ["--pairs", str(_BENCH_PAIRS)]
    bench += ["--policies", ",".join(advice.strategy.rules)]
    purpose = f"Measure {' and '.join(advice.strategy.rules)} on real services"
    service_ms, (least, most) = advice.strategy.mean_service_ms, _BENCH_SERVICE_MS
    # A link's rate and memory are in real time, so a policy that uses it must not be hurried.
    may_hurry = not advice.policies[advice.deployable].uses_pairs
    if service_ms < least or (service_ms > most and may_hurry):
        bench += ["--mean-service-ms", f"{DEFAULT_MEAN_SERVICE_MS:g}"]
        purpose += f", with time scaled to a mean service of {DEFAULT_MEAN_SERVICE_MS:g} ms"
    purpose += ", with the log on standard input again" if "-" in logs else ""
    purpose += " (waits are then in mean service times)" if advice.unit_ms else ""
    bench += [*_repeated(context, *_WORKLOAD), *link]
    serve = "Run it"
    if logs and advice.unit_ms is None:
        each_s = service_ms / 1e3 / advice.workload.mean_size
        serve += f", sending {each_s:.3g} s of service_time for each unit of the log's sizes"
    if advice.workload.estimate_correlation is not None:
        serve += f", sending each request an estimated_time whose mean is {service_ms / 1e3:.6g} s"
    up = ["bellroute", "up", "--strategy", str(strategy), *link]
    up += _repeated(context, "warmup_rate")
    steps = [(f"{purpose}:", shlex.join(bench)), (f"{serve}:", shlex.join(up))]
    return steps + export_command(advice, strategy)


@options("given", flags(advise))
def command(
    context: typer.Context,
    *,
    log: Annotated[list[str] | None, _LOG] = None,
    trace: Annotated[list[str] | None, _TRACE] = None,
    given: dict[str, Any],
    directory: Annotated[Path | None, _OUT] = None,
    as_json: JsonFlag = False,
) -> None:
    """Say which policy suits a request log or a synthetic workload, and what a link would add."""
    if log and trace:
        raise InputError("give the log once: as an argument or with --trace", "trace")
    logs = log or trace or []
    with progress_bar() as progress:
        advice = advise(logs or None, **given, progress=progress)
    if directory is None and as_json:
        return show(advice, as_json)
    with ExitStack() as held:
        try:
            table = advice.size_fit and advice.size_fit.size_from.routes
            files = ["strategy.json", "report.html", *[TABLE] * bool(table)]
            folder = held.enter_context(claim(directory, "advice", files, input_files(context)))
            commands = _commands(context, advice, folder / "strategy.json", logs)
            advice = replace(advice, commands=tuple(commands))
        finally:
            show(advice, as_json)
        advice.strategy.save(folder / "strategy.json")
        if advice.size_fit and table:
            advice.size_fit.size_from.save_table(folder / TABLE)
        return err.print(f"Report: {write_report(advice, folder)}")
