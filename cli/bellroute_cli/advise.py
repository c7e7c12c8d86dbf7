"""`bellroute advise`."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute.errors import InputError
from bellroute.folders import claim
from bellroute.logs.options import Reading
from bellroute.options import declared, flag
from bellroute.quantum.link_files import link_from
from bellroute.reports.files import write_report
from bellroute.reports.next_steps import TABLE, Step, bench_step, export_steps, up_step
from bellroute.studies.advice.advisor import advise
from bellroute.studies.advice.result import Advice
from bellroute_cli.groups import flags, options
from bellroute_cli.output import JsonFlag, err, input_files, progress_bar, show
from bellroute_proto.addresses import HTTP_PORTS, MAX_FLEET

_WORKLOAD = (*declared(Reading), "sizes", "estimate_error", "baseline", "warmup_rate", "seed")
_LOG = typer.Argument(help="A request log, or its rotated files. - is standard input.")
_TRACE = typer.Option(help="The log, as an option.", rich_help_panel="Trace")
_OUT = typer.Option(
    "--out",
    help="The folder for report.html, advice.json and strategy.json.",
    show_default="a new one under runs/; none with --json",
)


def _repeated(context: typer.Context, *names: str) -> Iterator[str]:
    """Those of these options that the user gave, as words for another command."""
    for name in names:
        if (value := context.params.get(name)) is not None:
            yield from [flag(name)] if value is True else [flag(name), str(value)]


def _commands(
    context: typer.Context, advice: Advice, strategy: Path, logs: list[str]
) -> Iterator[Step]:
    settings = advice.settings
    if settings.routers <= MAX_FLEET.routers and settings.servers <= MAX_FLEET.servers:
        link = [*_repeated(context, *declared(link_from))]
        yield bench_step(advice, strategy, logs, [*_repeated(context, *_WORKLOAD), *link])
        task = _repeated(context, "baseline", "warmup_rate")
        yield up_step(advice, strategy, bool(logs), [*link, *task])
    yield from export_steps(advice, strategy, HTTP_PORTS["router-a"])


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
