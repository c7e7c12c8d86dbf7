"""`bellroute sweep`."""

import inspect
import shlex
import sys
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import TypeAdapter, ValidationError

from bellroute import versioned
from bellroute.errors import InputError, require
from bellroute.experiment.experiment import Experiment
from bellroute.reports import sweep_terminal
from bellroute.reports.folder import prepare
from bellroute.reports.sweep_page import write_sweep
from bellroute.simulator.workers import worker_count
from bellroute.studies.sweep.grid import Point, Value, grid, parse_axes
from bellroute.studies.sweep.run import sweep
from bellroute_cli.experiment_options import experiment_options
from bellroute_cli.groups import command_app, options
from bellroute_cli.output import JsonFlag, err, out, prints_to_stderr, progress_bar
from bellroute_cli.trace_options import Reading

app = command_app()


def _unbuilt(**given: Any) -> dict[str, Any]:
    """The experiment's options as they were given: only with a point's values need they fit."""
    return given


_unbuilt.__signature__ = inspect.signature(experiment_options)  # type: ignore[attr-defined]


def _converted(flag: str, name: str, text: str) -> Value:
    """A varied value, as the type that its option takes."""
    kind = inspect.signature(experiment_options).parameters[name].annotation
    try:
        value = TypeAdapter(kind).validate_python(text)
    except ValidationError as error:
        hint = "; a range is START..STOP..STEP" if ":" in text else ""
        message = f"{flag} cannot be {text!r}: {versioned.explain(error)}{hint}"
        raise InputError(message, name) from error
    return value if isinstance(value, float | int) else text


def _points(context: typer.Context, given: dict[str, Any], vary: list[str]) -> list[Point]:
    names = {each.opts[0][2:]: str(each.name) for each in context.command.params}
    names = {flag: name for flag, name in names.items() if name in given}
    axes: dict[str, list[Value]] = {}
    for flag, texts in parse_axes(vary).items():
        if flag not in names:
            raise InputError(f"cannot vary {flag!r}: choose from {', '.join(names)}", "vary")
        axes[flag.replace("-", "_")] = [_converted(flag, names[flag], text) for text in texts]
    read = cache(Reading.read)

    def build(values: Mapping[str, Value]) -> Experiment:
        chosen: dict[str, Any] = given | {names[n.replace("_", "-")]: v for n, v in values.items()}
        # The trace is set apart so that it is read once, and not once for each point.
        reading = Reading(**{field.name: chosen.pop(field.name) for field in fields(Reading)})
        path, arrivals = chosen.pop("trace"), chosen.pop("arrivals")
        trace = read(reading, path, need_times=arrivals.strip().lower() == "trace")
        return replace(experiment_options(**chosen), trace=trace, arrivals=arrivals)

    return grid(axes, build)


@app.command()
@options("given", _unbuilt)
def command(
    context: typer.Context,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=VALUES",
            help="An option and its values, as in load=0.5,0.8 or split=0..1..0.1. Repeat it "
            "for a grid. The first is the plots' axis.",
        ),
    ],
    given: dict[str, Any],
    directory: Annotated[
        Path | None,
        typer.Option(
            "--out",
            help="Where to write. Points that it already holds are not run again.",
            show_default="a new folder in runs/",
        ),
    ] = None,
    form: Annotated[str, typer.Option("--format", help="The table: csv or parquet.")] = "csv",
    workers: Annotated[
        int | None, typer.Option(help="Local processes to use.", show_default="all cores")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Simulate every point of a grid over any options."""
    require(form in ("csv", "parquet"), "format", "csv or parquet", form)
    if scheduler is not None and workers is not None:
        raise InputError("give either --workers or --scheduler: a cluster has its own workers")
    workers, points = worker_count(workers), _points(context, given, vary)
    folder = prepare(directory, "sweep", ["sweep.parquet"])
    err.print(f"If this stops, run it again with --out {shlex.quote(str(folder))} to carry on.")
    with prints_to_stderr(), progress_bar() as advance:
        started = False

        def progress(done: int, total: int) -> None:
            nonlocal started
            if done and not started:
                err.print(f"{done} of {total} points are already done.")
            started = True
            advance("sweeping", done, total)

        table = sweep(points, folder, workers=workers, scheduler=scheduler, progress=progress)
    typed = shlex.join(["bellroute", *sys.argv[1:]])
    paths = write_sweep(table, folder, "csv" if form == "csv" else "parquet", typed)
    if as_json:
        print(versioned.to_json(table), end="")
    else:
        sweep_terminal.show(table, out)
    err.print(f"Written to {paths[0]} and {paths[1]}")
