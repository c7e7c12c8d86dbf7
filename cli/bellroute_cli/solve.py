"""`bellroute solve`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute import versioned
from bellroute.csv_cells import write_csv
from bellroute.errors import InputError
from bellroute.experiment.experiment import OPTIONS, Experiment
from bellroute.reports.game import strategy_rows
from bellroute.solver import export
from bellroute.studies.game import refuse_game_options, solve_game
from bellroute.studies.solution import solve
from bellroute_cli.groups import flags, options
from bellroute_cli.output import JsonFlag, err, keep_earlier, protect_inputs, show
from bellroute_cli.study import RUN_ONLY


@options("given", flags(solve, OPTIONS, solve_game), without={*RUN_ONLY} - {"discipline"})
def command(
    context: typer.Context,
    given: dict[str, Any],
    save: Annotated[
        Path | None,
        typer.Option("--out", help="The strategy file, or with .html the page."),
    ] = None,
    angles: Annotated[
        Path | None, typer.Option(help="Write a CSV table of measurement angles here.")
    ] = None,
    qasm: Annotated[
        Path | None, typer.Option(help="Write one pair's circuit here, as OpenQASM 3.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the best strategies at one split or in a game, and what they need of a link."""
    targets = [path.resolve() for path in (save, angles, qasm) if path is not None]
    if len(set(targets)) < len(targets):
        raise InputError("--out, --angles and --qasm each need a file of their own")
    protect_inputs(context, out=save, angles=angles, qasm=qasm)
    experiment, bound = None, given.pop("bound", False)
    if "game" not in given:
        refuse_game_options(given)
        experiment, given = Experiment().changed(**given), {}
    elif qasm is not None:
        raise InputError("--qasm is for routing: --angles writes a game's axes", "qasm")
    solution = solve(experiment, bound=bound, **given)
    strategy: Any = solution.strategy
    # Everything is made first, so that a refusal leaves no file half of a set.
    writers: dict[Path, Any] = {save: strategy.save} if save else {}
    if save and save.suffix.lower() in (".html", ".htm"):
        writers[save] = solution.save
    if angles:
        sizes = experiment and experiment.model.sizes
        rows = list(export.angle_rows(strategy, sizes) if sizes else strategy_rows(strategy))
        writers[angles] = partial(write_csv, header=rows[0], rows=map(dict.values, rows))
    if qasm:
        writers[qasm] = partial(versioned.write_text, text=export.to_qasm(strategy))
    show(solution, as_json)
    for path, write in writers.items():
        keep_earlier(path)
        write(path)
        err.print(f"Written to {path}")
