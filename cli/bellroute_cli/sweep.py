"""`bellroute sweep`."""

import shlex
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute.errors import require
from bellroute.experiment.experiment import Experiment
from bellroute.folders import claim
from bellroute.studies.sweep.grid import points_of
from bellroute.studies.sweep.pools import check_pool
from bellroute.studies.sweep.run import TABLES, run_points, sweep
from bellroute_cli.groups import flags, options
from bellroute_cli.output import JsonFlag, err, input_files, prints_to_stderr, progress_bar, show
from bellroute_cli.study import experiment_flags


@options("pool", flags(sweep))
@options("given", experiment_flags)
def command(
    context: typer.Context,
    *,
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
    pool: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Simulate every point of a grid over any options."""
    require(form in ("csv", "parquet"), "format", "csv or parquet", form)
    check_pool(pool.get("workers"), pool.get("scheduler"))
    with prints_to_stderr(), progress_bar() as advance:
        points = points_of(Experiment(), vary, given, partial(advance, "checking"))
    varied = {each for point in points for each in point.values.values() if isinstance(each, str)}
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

            found = run_points(points, folder, **pool, progress=progress)
        found = replace(found, command=shlex.join(["bellroute", *sys.argv[1:]]))
        show(found, as_json)
        _, table, page = (found.save(folder / f"sweep.{end}") for end in ("json", form, "html"))
    err.print(f"Written to {table} and {page}")
