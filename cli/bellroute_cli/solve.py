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
from bellroute_cli.experiment_options import RUN_ONLY
from bellroute_cli.groups import flags, options
from bellroute_cli.inputs import keep_earlier, protect_inputs
from bellroute_cli.output import JsonFlag, err, show


def _game(given: dict[str, Any], save: Path | None, angles: Path | None, as_json: bool) -> None:
    solution = solve_game(**given)
    show(solution, as_json)
    rows = list(strategy_rows(solution.strategy))
    table = partial(write_csv, header=rows[0], rows=[row.values() for row in rows])
    for path, write in ((save, solution.strategy.save), (angles, table)):
        if path:
            keep_earlier(path)
            write(path)
            err.print(f"Written to {path}")


@options("given", flags(solve, OPTIONS, solve_game), without=RUN_ONLY)
def command(
    context: typer.Context,
    given: dict[str, Any],
    save: Annotated[
        Path | None, typer.Option("--out", help="Write the strategy file here.")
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
    bound = given.pop("bound", False)
    if "game" in given:
        if qasm is not None:
            raise InputError("--qasm is for routing: --angles writes a game's axes", "qasm")
        _game(given, save, angles, as_json)
        return
    refuse_game_options(given)
    experiment = Experiment().changed(**given)
    solution = solve(experiment, bound=bound)
    # Every text is made first, so that a refusal leaves no file half of a set.
    table = partial(export.angle_table, sizes=experiment.model.sizes)
    writers: dict[Any, Any] = {save: versioned.to_json, angles: table, qasm: export.to_qasm}
    texts = {path: write(solution.strategy) for path, write in writers.items() if path}
    show(solution, as_json)
    for path, text in texts.items():
        keep_earlier(path)
        versioned.write_text(path, text)
        err.print(f"Written to {path}")
