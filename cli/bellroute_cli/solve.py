"""`bellroute solve`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from bellroute import versioned
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.quantum.link import Link
from bellroute.quantum.presets import PRESETS
from bellroute.reports.link_text import describe
from bellroute.solver import export
from bellroute.solver.solution import Solution, solve
from bellroute_cli.experiment_options import RUN_ONLY, experiment_options
from bellroute_cli.groups import command_app, options
from bellroute_cli.inputs import protect_inputs
from bellroute_cli.output import JsonFlag, err, out

app = command_app()


def _share(share: float) -> str:
    return f"{100 * share:.3g}%"


def _link_lines(solution: Solution) -> list[str]:
    link, delivery = solution.link, solution.delivery
    if link == Link():
        return []
    lines = [f"Link: {describe(link)}."]
    lines += [f"A {p.status} link. {p.provenance}" for p in PRESETS.values() if p.link == link]
    if delivery.effective_fidelity is not None:
        lines.append(
            f"Of {delivery.demand_hz:,.6g} pair indexes a second, {_share(delivery.with_pair)} "
            f"have a pair (mean effective fidelity {delivery.effective_fidelity:.4f}), and "
            f"{_share(delivery.measured)} are measured."
        )
        if delivery.effective_fidelity < 1:
            lines.append(
                "The entangled bound is for routers that both measure a pair or both ignore it."
            )
    needed, critical = delivery.fidelity_needed, solution.critical_fidelity
    if critical is not None and needed is None:
        lines.append("With this readout error and ageing in the fibre, no fidelity is enough here.")
    elif critical is not None and needed is not None and needed > critical + 1e-6:
        lines.append(
            f"With this readout error and ageing in the fibre, fresh pairs need {needed:.4f}."
        )
    return lines


def _advice_lines(solution: Solution) -> list[str]:
    here, anywhere = solution.critical_fidelity, solution.critical_fidelity_any_split
    lines = ["No fidelity helps, at any split."]
    if anywhere is not None:
        at_split = "none is enough" if here is None else f"{here:.3f}"
        lines = [
            f"Critical fidelity: {at_split} at this split. Below {anywhere:.3f}, no split gains."
        ]
    if solution.pairs_needed is not None:
        lines.append(
            f"A run of {solution.pairs_needed:,} pairs shows this gain nine times in ten, "
            "inferred from decisions."
        )
    best = solution.best
    if best is None:
        lines.append("This link gains nothing at any split.")
    else:
        run = "" if best.pairs_needed is None else f", shown by {best.pairs_needed:,} pairs"
        lines.append(f"This link gains most at split {best.split:g}: {best.gain:.3g}{run}.")
    return lines


def _show(solution: Solution, experiment: Experiment) -> None:
    table = Table("policy", "wait", "bound for its class", "split", "throughput")
    for name, figures in solution.policies.items():
        bound = "" if figures.wait_bound is None else f"{figures.wait_bound:.5f}"
        table.add_row(
            name, f"{figures.wait:.5f}", bound, f"{figures.split:.4f}", f"{figures.throughput:.4f}"
        )
    sizes = experiment.sizes if experiment.trace is None else "from the log"
    out.print(f"Load {experiment.load:g}, sizes {sizes}. Waits are in mean service times.")
    out.print(table)
    gain = f"{solution.gain:z.3g}" if abs(solution.gain) > 1e-9 else "0"
    lines = [
        f"Gain over classical policies with a fresh fair coin for every pair: {gain}",
        *solution.notes,
        *_advice_lines(solution),
        *_link_lines(solution),
    ]
    for line in lines:
        out.print(line, soft_wrap=not out.is_terminal)


@app.command()
@options("experiment", experiment_options, without=RUN_ONLY)
def command(
    context: typer.Context,
    experiment: Experiment,
    save: Annotated[
        Path | None, typer.Option("--out", help="Write the strategy file here.")
    ] = None,
    angles: Annotated[
        Path | None, typer.Option(help="Write a CSV table of measurement angles here.")
    ] = None,
    qasm: Annotated[
        Path | None, typer.Option(help="Write one pair's circuit here, as OpenQASM 3.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the best strategies at one split, and what they need of a link."""
    targets = [path.resolve() for path in (save, angles, qasm) if path is not None]
    if len(set(targets)) < len(targets):
        raise InputError("--out, --angles and --qasm each need a file of their own")
    protect_inputs(context, out=save, angles=angles, qasm=qasm)
    solution = solve(experiment)
    strategy = solution.strategy
    # Every text is made first, so that a refusal leaves no file half of a set.
    files = []
    if save is not None:
        files.append(("Strategy", save, versioned.to_json(strategy)))
    if angles is not None:
        files.append(("Angles", angles, export.angle_table(strategy, experiment.model.sizes)))
    if qasm is not None:
        files.append(("Circuit", qasm, export.to_qasm(strategy)))
    for what, path, text in files:
        versioned.write_text(path, text)
        err.print(f"{what} written to {path}")
    if as_json:
        print(versioned.to_json(solution), end="")
    else:
        _show(solution, experiment)
