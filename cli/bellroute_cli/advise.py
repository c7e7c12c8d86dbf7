"""`bellroute advise`."""

import shlex
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment, trace_from
from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS
from bellroute.folders import claim
from bellroute.logs.options import Reading
from bellroute.model import arrivals as arrival_forms
from bellroute.model.fleet import Fleet
from bellroute.options import declared
from bellroute.quantum.link_files import link_from
from bellroute.reports.files import write_report
from bellroute.studies.advice.advisor import advise
from bellroute.studies.advice.goal import Objective
from bellroute.studies.advice.proxied import read_for
from bellroute.studies.advice.result import Advice
from bellroute_cli.experiment_options import experiment_options
from bellroute_cli.export_hint import TABLE, export_command
from bellroute_cli.groups import command_app, flags, options
from bellroute_cli.inputs import input_files
from bellroute_cli.output import JsonFlag, err, progress_bar, show
from bellroute_proto.addresses import MAX_FLEET

app = command_app()

_READING = tuple(declared(Reading))
_LINK = tuple(declared(link_from))
_WORKLOAD = ("sizes", "estimate_error", "baseline", "warmup_rate", "seed")
_CHOSEN_HERE = ("split", "strategy", "force_entangled", "source")
# These have other defaults here, or are needed before the experiment can be made.
_DECLARED_HERE = ("load", "arrivals", "pairing", "trace", *_READING, *declared(Fleet))

# A bench runs in real time. These keep the printed one to minutes, at a pace that it can hold.
_BENCH_PAIRS = 6000
_BENCH_SERVICE_MS = (2.0, 20.0)


def _goal(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Goal")


def _workload(text: str, default: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Workload", show_default=default)


def _repeated(context: typer.Context, names: tuple[str, ...]) -> list[str]:
    """Those of these options that the user set, as words for another command."""
    words = []
    for option in context.command.params:
        value = context.params.get(option.name or "")
        if option.name in names and value is not None and value != option.default:
            words += [option.opts[0]] if value is True else [option.opts[0], str(value)]
    return words


def _commands(
    context: typer.Context, advice: Advice, strategy: Path, logs: list[str]
) -> list[tuple[str, str]]:
    """What each next step does, and its command."""
    settings, link = advice.settings, _repeated(context, _LINK)
    if settings.routers > MAX_FLEET.routers or settings.servers > MAX_FLEET.servers:
        return export_command(advice, strategy)
    bench = ["bellroute", "bench", "--strategy", str(strategy)]
    bench += [word for log in logs for word in ("--trace", log)]
    bench += [] if settings.arrivals == "poisson" else ["--arrivals", settings.arrivals]
    if settings.process.kind == "trace":
        bench += ["--pairing", "paired"] if settings.paired else []
        bench += (
            ["--pairs", str(_BENCH_PAIRS)]
            if advice.workload.requests > settings.routers * _BENCH_PAIRS
            else []
        )
    bench += ["--policies", ",".join(advice.strategy.rules)]
    purpose = f"Measure {' and '.join(advice.strategy.rules)} on real services"
    service_ms, (least, most) = advice.strategy.mean_service_ms, _BENCH_SERVICE_MS
    # A link's rate and memory are in real time, so a policy that uses it must not be hurried.
    if service_ms < least or (
        service_ms > most and not advice.policies[advice.deployable].uses_pairs
    ):
        bench += ["--mean-service-ms", f"{DEFAULT_MEAN_SERVICE_MS:g}"]
        purpose += f", with time scaled to a mean service of {DEFAULT_MEAN_SERVICE_MS:g} ms"
    purpose += ", with the log on standard input again" if "-" in logs else ""
    purpose += " (waits are then in mean service times)" if advice.unit_ms else ""
    bench += [*_repeated(context, (*_READING, *_WORKLOAD)), *link]
    serve = "Run it"
    if logs and advice.unit_ms is None:
        each_s = service_ms / 1e3 / advice.workload.mean_size
        serve += f", sending {each_s:.3g} s of service_time for each unit of the log's sizes"
    if advice.workload.estimate_correlation is not None:
        serve += f", sending each request an estimated_time whose mean is {service_ms / 1e3:.6g} s"
    up = ["bellroute", "up", "--strategy", str(strategy), *link]
    up += _repeated(context, ("warmup_rate",))
    steps = [(f"{purpose}:", shlex.join(bench)), (f"{serve}:", shlex.join(up))]
    return steps + export_command(advice, strategy)


@app.command()
@options("reading", flags(Reading))
@options("fleet", flags(Fleet))
@options("experiment", experiment_options, without=(*_CHOSEN_HERE, *_DECLARED_HERE))
def command(
    context: typer.Context,
    *,
    log: Annotated[
        list[str] | None,
        typer.Argument(
            help="A request log, or its rotated files. - is standard input.", show_default=False
        ),
    ] = None,
    current: Annotated[
        str | None, _goal("The policy that you run now, to measure the saving against.")
    ] = None,
    objective: Annotated[str, _goal("The wait to lower: mean, size-weighted or p99.")] = "mean",
    min_throughput: Annotated[
        float | None, _goal("A floor on baseline throughput, 0 to 1.")
    ] = None,
    max_wait: Annotated[
        float | None,
        _goal("A cap on that wait: in ms if the log's unit is known, else in mean service times."),
    ] = None,
    equal_treatment: Annotated[
        bool, _goal("A job's server must not depend on its size.", "--equal-treatment")
    ] = False,
    fresh_coin: Annotated[
        bool, _goal("No job's server may be predictable: the paper's class.", "--fresh-coin")
    ] = False,
    state_delay: Annotated[
        float | None, _goal("Routers could have queue state this stale, in the unit of --max-wait.")
    ] = None,
    load: Annotated[
        float | None,
        _workload("Each server's utilisation.", "the log's own, if its unit is known; else 0.8"),
    ] = None,
    arrivals: Annotated[
        str | None, _workload(f"{arrival_forms.FORMS}.", "the log's times, or poisson")
    ] = None,
    pairing: Annotated[
        str | None,
        _workload("paired, none, clock:R, or clock to tune R.", "paired; clock for a log"),
    ] = None,
    experiment: Experiment,
    fleet: dict[str, Any],
    trace: Annotated[
        list[str] | None, typer.Option(help="The log, as an option.", rich_help_panel="Trace")
    ] = None,
    seconds_per_unit: Annotated[
        float | None,
        typer.Option(
            help="The service time of size 1, for a log that does not give its unit.",
            rich_help_panel="Trace",
        ),
    ] = None,
    size_from: Annotated[
        str | None,
        typer.Option(
            help="body[:COLUMN] or table: fit sizes that a proxy can read, and advise on those.",
            rich_help_panel="Trace",
        ),
    ] = None,
    reading: dict[str, Any],
    directory: Annotated[
        Path | None,
        typer.Option(
            "--out",
            help="The folder for report.html, advice.json and strategy.json.",
            show_default="a new one under runs/; none with --json",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Say which policy suits a request log or a synthetic workload, and what a link would add."""
    if log and trace:
        raise InputError("give the log once: as an argument or with --trace", "trace")
    logs = log or trace or []
    requests = read_for(size_from, lambda kept: trace_from(logs, arrivals, **reading, fields=kept))
    with progress_bar() as progress:
        advice = advise(
            requests,
            objective=cast(Objective, objective.strip().lower()),
            min_throughput=min_throughput,
            max_wait=max_wait,
            equal_treatment=equal_treatment,
            fresh_coin=fresh_coin,
            state_delay=state_delay,
            seconds_per_unit=seconds_per_unit,
            size_from=size_from,
            load=load,
            arrivals=arrivals,
            pairing=pairing,
            progress=progress,
            current=current,
            **fleet,
            **{
                name: getattr(experiment, name)
                for name in (*_WORKLOAD, "link", "pairs", "policies")
            },
            mean_service_ms=experiment.mean_service_ms,
        )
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
