"""`bellroute paper`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from bellroute.studies.paper.claims import CLAIMS, check_names, recompute
from bellroute_cli.output import JsonFlag
from bellroute_cli.study import run_study

_CLAIM = typer.Option(help=f"Only this claim; may repeat: {', '.join(CLAIMS)}.")
_OUT = typer.Option(
    help="The folder for paper.json and paper.html.", show_default="runs/…, or none with --claim"
)


def command(
    context: typer.Context,
    quick: Annotated[bool, typer.Option("--quick", help="Shorter runs, wider intervals.")] = False,
    claim: Annotated[list[str] | None, _CLAIM] = None,
    seed: Annotated[int, typer.Option(help="Fixes the simulations.")] = 0,
    out: Annotated[Path | None, _OUT] = None,
    as_json: JsonFlag = False,
) -> None:
    """Recompute the paper's figures, and say which of its numerical claims hold."""
    check_names(claim or ())
    study = partial(recompute, claim or (), quick=quick, seed=seed)
    keep = out is not None or not claim
    run_study(context, "paper", lambda bar: study(progress=bar), out, as_json, keep)
