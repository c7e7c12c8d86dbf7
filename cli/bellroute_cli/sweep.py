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
from rich import box
from rich.table import Table as Grid

from bellroute import versioned
from bellroute.errors import InputError, require
from bellroute.experiment import Experiment
from bellroute.simulator.workers import worker_count
from bellroute_cli.experiment_options import experiment_options
from bellroute_cli.groups import command_app, options
from bellroute_cli.output import JsonFlag, err, out, prints_to_stderr, progress_bar
from bellroute_cli.trace_options import Reading
from bellroute_loadgen.report.folder import prepare
from bellroute_loadgen.report.numbers import number
from bellroute_loadgen.sweep.grid import Point, Value, grid, parse_axes
from bellroute_loadgen.sweep.run import sweep, write_sweep
from bellroute_loadgen.sweep.table import Table

app = command_app()

_MOST_ROWS = 60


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


def _show(table: Table) -> None:
    shown = Grid(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    # The column of policies would only repeat the next.
    keys = [*(name for name in table.varied if name != "policies"), "policy"]
    for name in (*keys, "wait", "split", "throughput", "gain"):
        shown.add_column(name, overflow="fold")
    rows: list[Any] = list({tuple(row[key] for key in keys): row for row in table.rows}.values())
    for row in rows[:_MOST_ROWS]:
        gain = number(row["gain"], 4) + ("" if row["verdict"] == "advantage" else "*")
        shown.add_row(
            *(str(row[name]) for name in keys),
            "unstable" if row["unstable"] else number(row["wait"]),
            number(row["split"]),
            number(row["throughput"]),
            gain if row["policy"] == "entangled" and row["gain"] is not None else "",
        )
    out.print(shown)
    if len(rows) > _MOST_ROWS:
        out.print(f"... and {len(rows) - _MOST_ROWS:,} more rows.")
    if any(row["gain"] is not None for row in rows):
        out.print(
            "The gain is over classical policies with a fresh fair coin for every pair. "
            "A * marks a point at which no advantage is claimed."
        )
    if any(row["notes"] for row in rows):
        out.print("Some points have notes: see the page, or the table's last column.")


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
        _show(table)
    err.print(f"Written to {paths[0]} and {paths[1]}")
