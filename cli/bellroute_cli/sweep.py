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

from bellroute.errors import InputError, require
from bellroute.experiment.experiment import Experiment
from bellroute.folders import claim
from bellroute.simulator.workers import Progress
from bellroute.studies.sweep.grid import GridPoint, Value, convert, grid, parse_axes
from bellroute.studies.sweep.run import TABLES, check_pool, run_points
from bellroute_cli.experiment_options import experiment_options
from bellroute_cli.groups import command_app, options
from bellroute_cli.inputs import input_files
from bellroute_cli.output import JsonFlag, err, prints_to_stderr, progress_bar, show
from bellroute_cli.trace_options import Reading

app = command_app()


def _unbuilt(**given: Any) -> dict[str, Any]:
    """The experiment's options as they were given: only with a point's values need they fit."""
    return given


_unbuilt.__signature__ = inspect.signature(experiment_options)  # type: ignore[attr-defined]


def _points(
    context: typer.Context, given: dict[str, Any], vary: list[str], progress: Progress
) -> list[GridPoint]:
    names = {each.opts[0][2:]: str(each.name) for each in context.command.params}
    names = {flag: name for flag, name in names.items() if name in given}
    axes: dict[str, list[Value]] = {}
    for flag, texts in parse_axes(vary).items():
        if flag not in names:
            raise InputError(f"cannot vary {flag!r}: choose from {', '.join(names)}", "vary")
        kind = inspect.signature(experiment_options).parameters[names[flag]].annotation
        kind = str if flag == "trace" else kind
        axes[flag.replace("-", "_")] = [convert(names[flag], kind, text) for text in texts]
    read = cache(Reading.read)

    def build(values: Mapping[str, Value]) -> Experiment:
        chosen: dict[str, Any] = given | {names[n.replace("_", "-")]: v for n, v in values.items()}
        # The trace is set apart so that it is read once, and not once for each point.
        reading = Reading(**{field.name: chosen.pop(field.name) for field in fields(Reading)})
        path, arrivals = chosen.pop("trace"), chosen.pop("arrivals")
        path = tuple(path) if isinstance(path, list) else path
        trace = read(reading, path, need_times=arrivals.strip().lower() == "trace")
        return replace(experiment_options(**chosen), trace=trace, arrivals=arrivals)

    return grid(axes, build, progress)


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
    check_pool(workers, scheduler)
    with prints_to_stderr(), progress_bar() as advance:
        # A small grid is checked at once, and its errors should stand alone.
        points = _points(
            context, given, vary, lambda n, of: advance("checking", n, of) if of > 200 else None
        )
    varied = {
        value for point in points for value in point.values.values() if isinstance(value, str)
    }
    with claim(directory, "sweep", TABLES, [*input_files(context), *varied]) as folder:
        err.print(f"If this stops, run it again with --out {shlex.quote(str(folder))} to carry on.")
        with prints_to_stderr(), progress_bar() as advance:
            started = False

            def progress(done: int, total: int) -> None:
                nonlocal started
                if done and not started:
                    err.print(f"{done} of {total} points are already done.")
                started = True
                advance("sweeping", done, total)

            found = run_points(
                points, folder, workers=workers, scheduler=scheduler, progress=progress
            )
        found = replace(found, command=shlex.join(["bellroute", *sys.argv[1:]]))
        show(found, as_json)
        _, table, page = (found.save(folder / f"sweep.{end}") for end in ("json", form, "html"))
    err.print(f"Written to {table} and {page}")
