"""`bellroute paper`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from bellroute.studies.paper.claims import CLAIMS, check_names, recompute
from bellroute_cli.output import JsonFlag
from bellroute_cli.study import run_study


def command(
    context: typer.Context,
    quick: Annotated[bool, typer.Option("--quick", help="Shorter runs, wider intervals.")] = False,
    claim: Annotated[
        list[str] | None, typer.Option(help=f"Only this claim; may repeat: {', '.join(CLAIMS)}.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Fixes the simulations.")] = 0,
    directory: Annotated[
        Path | None,
        typer.Option(
            "--out",
            help="Write paper.html and paper.json here.",
            show_default="a new folder in runs/, unless --claim is given",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Recompute the paper's figures, and say which of its numerical claims hold."""
    check_names(claim or ())
    study = partial(recompute, claim or (), quick=quick, seed=seed)
    keep = directory is not None or not claim
    run_study(context, "paper", lambda bar: study(progress=bar), directory, as_json, keep)
