"""`bellroute solve`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from bellroute import versioned
from bellroute.experiment import Experiment
from bellroute.solver.solution import Solution, solve
from bellroute_cli.experiment_options import RUN_ONLY, experiment_options
from bellroute_cli.groups import command_app, options
from bellroute_cli.output import JsonFlag, err, out

app = command_app()


def _show(solution: Solution) -> None:
    table = Table("policy", "wait", "bound for its class", "split", "throughput")
    for name, figures in solution.policies.items():
        bound = "" if figures.wait_bound is None else f"{figures.wait_bound:.5f}"
        table.add_row(
            name, f"{figures.wait:.5f}", bound, f"{figures.split:.4f}", f"{figures.throughput:.4f}"
        )
    out.print(table)
    out.print(
        f"Gain over classical policies with a fresh fair coin for every pair: {solution.gain:.4f}"
    )
    for note in solution.notes:
        out.print(note)


@app.command()
@options("experiment", experiment_options, without=RUN_ONLY)
def command(
    experiment: Experiment,
    save: Annotated[
        Path | None, typer.Option("--out", help="Write the strategy file here.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the best strategies at one split, with the bounds that certify them."""
    solution = solve(experiment)
    if save is not None:
        solution.strategy.save(save)
        err.print(f"Strategy written to {save}")
    if as_json:
        print(versioned.to_json(solution), end="")
    else:
        _show(solution)
