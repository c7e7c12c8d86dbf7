"""What the commands that run an experiment share: its options, progress, result and `--out`."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import typer

from bellroute.experiment.experiment import OPTIONS, Experiment
from bellroute.folders import claim
from bellroute.model.fleet import Fleet
from bellroute.options import declared
from bellroute.presentable import Presentable
from bellroute.reports.files import write_report
from bellroute.reports.kinds import KINDS
from bellroute_cli.groups import flags
from bellroute_cli.output import Advance, err, input_files, prints_to_stderr, progress_bar, show

Study = Callable[[Advance], Presentable]


def folder_for(context: typer.Context, kind: str, out: Path | None) -> AbstractContextManager[Path]:
    """`claim` for the files of this kind of result."""
    return claim(out, kind, KINDS[f"bellroute-{kind}"].files, input_files(context))


def write(result: Presentable, folder: Path) -> None:
    """Write a result's files, and say where its page is."""
    err.print(f"Report: {write_report(result, folder)}")


def run_study(
    context: typer.Context, kind: str, study: Study, out: Path | None, as_json: bool, keep: bool
) -> Presentable:
    """Run a study and show its result. With `keep`, write it to `out` or to a new folder."""
    with folder_for(context, kind, out) if keep else nullcontext() as folder:
        with prints_to_stderr(), progress_bar() as advance:
            result = study(advance)
        show(result, as_json)
        if folder is not None:
            write(result, folder)
    return result


# What a command leaves out when it works from formulas and runs no requests.
RUN_ONLY = (
    *("arrivals", "policies", "strategy", "source", "pairs", "seed"),
    *("estimate_error", "estimate_column", *declared(Fleet)),
)

experiment_flags = flags(OPTIONS)
experiment_options = flags(OPTIONS, into=Experiment().changed)
