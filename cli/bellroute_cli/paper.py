"""`bellroute paper`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from bellroute import folders
from bellroute.reports.files import write_report
from bellroute.studies.paper.claims import CLAIMS, check_names, recompute
from bellroute_cli.groups import command_app
from bellroute_cli.output import JsonFlag, err, progress_bar, show

app = command_app()


@app.command()
def command(
    quick: Annotated[
        bool, typer.Option("--quick", help="Shorter runs, so wider intervals.")
    ] = False,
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
    unsaved = claim and directory is None
    with nullcontext() if unsaved else folders.claim(directory, "paper") as folder:
        with progress_bar() as advance:
            report = recompute(claim or (), quick=quick, seed=seed, progress=advance)
        show(report, as_json)
        if folder is not None:
            err.print(f"Report written to {write_report(report, folder)}")
