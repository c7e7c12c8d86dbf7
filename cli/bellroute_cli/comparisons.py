"""The commands that compare many policies: `frontier`, `regimes` and `paper`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import bellroute
from bellroute.experiment.experiment import Experiment
from bellroute.studies.paper.claims import CLAIMS, check_names, recompute
from bellroute_cli.groups import flags, options
from bellroute_cli.output import JsonFlag, progress_bar, show
from bellroute_cli.study import RUN_ONLY, experiment_options, folder_for, run_study, write

# The simulated rivals take a length and a seed.
_NOT_FOR_RIVALS = {*RUN_ONLY, "pairing", "force_entangled"} - {"pairs", "seed", "discipline"}


def _out(files: str, default: str | bool = False) -> Any:
    return typer.Option("--out", help=f"Write {files} here.", show_default=default)


@options("given", flags(bellroute.frontier))
@options("experiment", experiment_options, without=_NOT_FOR_RIVALS - {"policies"})
def frontier(
    context: typer.Context,
    experiment: Experiment,
    given: dict[str, Any],
    out: Annotated[Path | None, _out("frontier.html, .json and .csv")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Trace wait against throughput over all splits, with certificates and rivals."""
    with progress_bar() as advance:
        found = bellroute.frontier(experiment, **given, progress=partial(advance, "rivals"))
    show(found, as_json)
    if out is not None:
        with folder_for(context, "frontier", out) as folder:
            write(found, folder)


@options("given", flags(bellroute.regimes))
@options("experiment", experiment_options, without=_NOT_FOR_RIVALS | {"load", "split"})
def regimes(
    context: typer.Context,
    experiment: Experiment,
    given: dict[str, Any],
    out: Annotated[Path | None, _out("regimes.html, .json and .csv", "runs/…")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Map where pairs beat every classical policy, over load and throughput."""
    with progress_bar() as advance:
        found = bellroute.regimes(experiment, **given, progress=partial(advance, "mapping"))
    show(found, as_json)
    with folder_for(context, "regimes", out) as folder:
        write(found, folder)


def paper(
    context: typer.Context,
    quick: Annotated[bool, typer.Option("--quick", help="Shorter runs, wider intervals.")] = False,
    claim: Annotated[
        list[str] | None, typer.Option(help=f"Only this claim; may repeat: {', '.join(CLAIMS)}.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Fixes the simulations.")] = 0,
    out: Annotated[
        Path | None,
        _out("paper.html and paper.json", "a new folder in runs/, unless --claim is given"),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Recompute the paper's figures, and say which of its numerical claims hold."""
    check_names(claim or ())
    study = partial(recompute, claim or (), quick=quick, seed=seed)
    keep = out is not None or not claim
    run_study(context, "paper", lambda bar: study(progress=bar), out, as_json, keep)
