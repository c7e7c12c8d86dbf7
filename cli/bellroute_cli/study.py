"""The commands that study an experiment: their options, progress, result and `--out`."""

from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import bellroute
from bellroute.errors import require
from bellroute.experiment.experiment import OPTIONS, Experiment
from bellroute.folders import claim
from bellroute.model.fleet import Fleet
from bellroute.options import declared
from bellroute.presentable import Presentable
from bellroute.reports.files import stored_kind, write_report
from bellroute.reports.kinds import KINDS, kind_of
from bellroute_cli import output
from bellroute_cli.groups import flags, options

# What a command leaves out when it works from formulas and runs no requests.
RUN_ONLY = (
    *("arrivals", "policies", "strategy", "source", "pairs", "seed"),
    *("estimate_error", "estimate_column", *declared(Fleet)),
)
_NOT_FOR_LINKS = {*RUN_ONLY, "force_entangled"} - {"discipline"}
# The simulated rivals take a length and a seed.
_NOT_FOR_RIVALS = {*_NOT_FOR_LINKS, "pairing"} - {"pairs", "seed"}

experiment_flags = flags(OPTIONS)
experiment_options = flags(OPTIONS, into=Experiment().changed)
_Work = Callable[[output.Advance], Presentable]


def run_study(
    context: typer.Context,
    kind: str,
    work: _Work,
    out: Path | None,
    as_json: bool,
    keep: bool,
    early: bool = True,
) -> Presentable:
    """Run a study and show its result. With `keep`, write it to `out` or to a new folder.

    The folder is claimed `early`, or else only once the study has accepted its input.
    """
    claimed = claim(out, kind, KINDS[f"bellroute-{kind}"].files, output.input_files(context))
    with ExitStack() as held:
        folder = held.enter_context(claimed) if keep and early else None
        with output.prints_to_stderr(), output.progress_bar() as advance:
            result = work(advance)
        output.show(result, as_json)
        if keep:
            page = write_report(result, folder or held.enter_context(claimed))
            output.err.print(f"Report: {page}")
    return result


def _run_page(context: typer.Context, kind: str, work: _Work, page: Path, as_json: bool) -> None:
    """`run_study` for an `--out` that names a page or a folder."""
    output.protect_inputs(context, out=page)
    folder = page.is_dir() or not page.suffix
    usable = folder or page.suffix.lower() in (".html", ".htm")
    require(usable, "out", "a folder or a name that ends in .html", str(page))
    result = run_study(context, kind, work, page, as_json, folder)
    if folder:
        return
    output.keep_earlier(page)
    data = result.save(page).with_suffix(".json")
    if data.exists() and stored_kind(data) != kind_of(result):
        what = kind.replace("-", " ")
        output.err.print(f"{data} is not a {what} and is left alone, so only the page is written.")
    else:
        output.keep_earlier(data)
        result.save(data)
    output.err.print(f"Report: {page}")


@dataclass(frozen=True)
class _Study:
    """A function of `bellroute` as a command, whose help is its docstring's first line.

    Attributes:
        kind: That of its result, as in `KINDS`.
        without: The experiment's options that do not apply.
        label: That of its progress bar: () if the function gives its own, and None for no bar.
        keep: Whether the result is written even with no `--out`.
        paged: Whether `--out` may name a page, as it then does by default.
    """

    function: str
    kind: str
    without: Collection[str] = ()
    label: tuple[str, ...] | None = None
    keep: bool = False
    early: bool = True
    paged: bool = False

    @property
    def command(self) -> Callable[..., None]:
        function, files = getattr(bellroute, self.function), KINDS[f"bellroute-{self.kind}"].files
        text = f"The folder for {', '.join(files)}." + " Or the page's own name." * self.paged
        where = typer.Option(help=text, show_default="runs/…" if self.keep else self.paged)

        @options("given", flags(function))
        @options("experiment", experiment_options, without=self.without)
        def run(
            context: typer.Context,
            experiment: Experiment,
            given: dict[str, Any],
            out: Annotated[Path | None, where] = Path(files[1]) if self.paged else None,
            as_json: output.JsonFlag = False,
        ) -> None:
            def work(advance: Callable[..., None]) -> Any:
                bar = {} if self.label is None else {"progress": partial(advance, *self.label)}
                return function(experiment, **given, **bar)

            if self.paged and out:
                _run_page(context, self.kind, work, out, as_json)
            else:
                keep = self.keep or out is not None
                run_study(context, self.kind, work, out, as_json, keep, self.early)

        run.__doc__ = function.__doc__.splitlines()[0]
        return run


SIMULATE = _Study("simulate", "report", label=("simulating",))
FRONTIER = _Study("frontier", "frontier", _NOT_FOR_RIVALS - {"policies"}, ("rivals",), early=False)
REGIMES = _Study(
    "regimes", "regimes", {*_NOT_FOR_RIVALS, "load", "split"}, ("mapping",), keep=True, early=False
)
DATA_SHEET = _Study("data_sheet", "data-sheet", _NOT_FOR_LINKS, paged=True)
LINK_MAP = _Study("link_map", "link-map", _NOT_FOR_LINKS, label=(), paged=True)
