"""`bellroute regimes`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from bellroute.errors import number
from bellroute.experiment.experiment import Experiment
from bellroute.folders import claim
from bellroute.reports.files import write_report
from bellroute.studies.regimes.run import LAGS, LOADS, SPLITS, regimes
from bellroute_cli.experiment_options import RUN_ONLY, experiment_options
from bellroute_cli.groups import command_app, options
from bellroute_cli.inputs import input_files
from bellroute_cli.output import JsonFlag, err, progress_bar, show

app = command_app()

# The simulated rivals take a length and a seed.
_LEFT_OUT = (
    *(name for name in RUN_ONLY if name not in ("pairs", "seed")),
    *("load", "split", "pairing", "force_entangled"),
)


def _text(values: Sequence[float]) -> str:
    return ",".join(f"{value:g}" for value in values)


def _numbers(text: str, name: str) -> list[float]:
    return [number(part, name, "A,B,...") for part in text.split(",") if part.strip()]


@app.command()
@options("experiment", experiment_options, without=_LEFT_OUT)
def command(
    context: typer.Context,
    experiment: Experiment,
    loads: Annotated[str, typer.Option(help="The map's columns.")] = _text(LOADS),
    splits: Annotated[
        str, typer.Option(help="Its rows. A lower split asks for more throughput.")
    ] = _text(SPLITS),
    lags: Annotated[
        str,
        typer.Option(help="Gaps within a pair to try, in mean service times. Empty for none."),
    ] = _text(LAGS),
    directory: Annotated[
        Path | None,
        typer.Option(
            "--out",
            help="Write regimes.html, .json and .csv here.",
            show_default="a new folder in runs/",
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes to use.", show_default="all cores")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Map where pairs beat every classical policy, over load and throughput."""
    with progress_bar() as advance:
        found = regimes(
            experiment,
            loads=_numbers(loads, "loads"),
            splits=_numbers(splits, "splits"),
            lags=_numbers(lags, "lags"),
            workers=workers,
            scheduler=scheduler,
            progress=partial(advance, "mapping"),
        )
    show(found, as_json)
    with claim(directory, "regimes", ["regimes.csv"], input_files(context)) as folder:
        err.print(f"Map written to {write_report(found, folder)}")
