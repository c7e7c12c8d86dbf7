"""The commands for an experiment in a laboratory: `circuits` and `certify`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bellroute
from bellroute import versioned
from bellroute.experiment.experiment import OPTIONS
from bellroute.options import declared
from bellroute.quantum.link_files import link_from
from bellroute.reports.certificate import circuit_notes
from bellroute.reports.terminal import literal
from bellroute.studies.game import solve_game
from bellroute_cli.groups import flags, options
from bellroute_cli.output import JsonFlag, err, out
from bellroute_cli.study import RUN_ONLY, run_study

_NOT_FOR_CIRCUITS = {*RUN_ONLY} - {"strategy"}
_NOT_FOR_COUNTS = {*declared(link_from), "force_entangled", "dimension", "rounds_hz"}


@options("given", flags(bellroute.circuits, OPTIONS, solve_game), without=_NOT_FOR_CIRCUITS)
def circuits(
    given: dict[str, Any],
    folder: Annotated[Path, typer.Option("--out", help="Write the circuits and manifest here.")],
    as_json: JsonFlag = False,
) -> None:
    """Write an OpenQASM 3 circuit for each pair of inputs, for a workload, game or strategy."""
    manifest = bellroute.circuits(out=folder, **given)
    if as_json:
        print(versioned.to_json(manifest), end="")
    for line in () if as_json else circuit_notes(manifest):
        out.print(literal(line, out), soft_wrap=not out.is_terminal)
    err.print(f"Written to {folder}")


@options(
    "given",
    flags(bellroute.certify, OPTIONS, solve_game),
    without=_NOT_FOR_CIRCUITS | _NOT_FOR_COUNTS,
)
def certify(
    context: typer.Context,
    counts: Annotated[
        str, typer.Argument(help="A table of counts, one trial a row, or Qiskit's JSON.")
    ],
    given: dict[str, Any],
    folder: Annotated[
        Path | None, typer.Option("--out", help="Write certificate.html and .json here.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Say what measured counts prove against the best classical strategy of their game."""
    found = bellroute.certify(counts, **given)
    run_study(context, "certificate", lambda _: found, folder, as_json, keep=folder is not None)
