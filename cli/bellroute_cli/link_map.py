"""`bellroute link-map`."""

from functools import partial
from pathlib import Path

import typer

from bellroute.experiment.experiment import Experiment
from bellroute.studies.link_map import link_map
from bellroute_cli.experiment_options import RUN_ONLY, experiment_options
from bellroute_cli.groups import options
from bellroute_cli.output import JsonFlag
from bellroute_cli.study import Page, run_page


@options("experiment", experiment_options, without=(*RUN_ONLY, "force_entangled"))
def command(
    context: typer.Context,
    experiment: Experiment,
    page: Page = Path("link-map.html"),
    as_json: JsonFlag = False,
) -> None:
    """Map the gain over fidelity and pair rate, with published links on it."""
    run_page(context, "link-map", partial(link_map, experiment), page, as_json)
