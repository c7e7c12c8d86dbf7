"""The options that set a stack's standing run.

Run as a module, this solves them. A service does that in a child process, so that it never
loads the solver itself.
"""

import json
import subprocess
import sys
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import TypeAdapter

from bellroute.errors import InputError
from bellroute.experiment.runs import DEFAULT_HOLD_MS, Standing, read_strategy
from bellroute.experiment.settings import Settings, fleet_from, with_defaults
from bellroute.games.strategy import GameStrategy
from bellroute.model.fleet import Fleet
from bellroute.options import flag
from bellroute.policies.strategy import Strategy
from bellroute.quantum.link_files import link_from
from bellroute.reports.run_notes import long_hold
from bellroute.versioned import to_data, to_json
from bellroute_cli.groups import flags, options
from bellroute_proto.addresses import check_live
from bellroute_services.processes import Child, python_module

_PANEL = "Standing run"
_SOLVED_FOR = ("load", "split", "sizes", "order", "mean_service_ms", "force_entangled")
_option = partial(typer.Option, rich_help_panel=_PANEL)
HoldMs = Annotated[
    float,
    typer.Option(
        help="Under short-first, how long a router holds a job of size 1. It counts as wait.",
        rich_help_panel="Policies",
    ),
]


def _warn(note: str) -> None:
    print(json.dumps({"level": "warning", "message": note}), file=sys.stderr)


def _solve_in_child(settings: Settings) -> Strategy:
    with Child(python_module(__name__), stdout=subprocess.PIPE) as child:
        output, _ = child.communicate(to_json(settings).encode())
    if child.returncode:
        raise typer.Exit(1)  # It has said why.
    return TypeAdapter(Strategy).validate_json(output.splitlines()[-1])


@options("given", flags(Settings, only=_SOLVED_FOR, panel=_PANEL))
@options("link_options", flags(link_from))
@options("fleet", flags(Fleet))
def standing_options(
    *,
    policy: Annotated[
        str | None, _option(help="The policy to run.", show_default="entangled, or the file's")
    ] = None,
    strategy: Annotated[Path | None, _option(help="A saved strategy, or a game's.")] = None,
    given: dict[str, Any],
    pairing: Annotated[
        str | None,
        _option(help="clock:R sets the clock's rate; none has no clock.", show_default="clock:1.5"),
    ] = None,
    coin_seed: Annotated[
        int,
        _option(help="Fixes the shared coins, alike at every router. Under up, 0 is random."),
    ] = 0,
    hold_ms: HoldMs = DEFAULT_HOLD_MS,
    link_options: dict[str, Any],
    fleet: dict[str, Any],
) -> Standing:
    """The standing run that these options describe."""
    given |= {} if pairing is None else {"pairing": pairing}
    saved = None if strategy is None else read_strategy(strategy)
    if isinstance(saved, GameStrategy):
        for name in [*given, *["policy"] * bool(policy), *Fleet(**fleet).flags]:
            raise InputError(f"{flag(name.lstrip('-'))} is for routing, and {strategy} is a game's")
        return Standing(saved, link_from(**{"link": saved.link} | link_options), coin_seed)
    link = link_from(**link_options)
    check_live(fleet_from(fleet, saved))
    if saved is not None and (policy or saved.policy) in saved.rules:
        if "split" in given or "sizes" in given:
            raise InputError("--strategy is used as it is, so --split and --sizes cannot apply")
        given.pop("force_entangled", None)
        solved = replace(saved, policy=policy or saved.policy, **given)
    else:
        given |= fleet | {"policies": ("entangled" if policy is None else policy,), "link": link}
        solved = _solve_in_child(Settings(**with_defaults(given, saved)))
    if note := long_hold(solved.fleet.turns(solved.order), hold_ms, solved.mean_service_ms):
        _warn(note)
    return Standing(solved, link, coin_seed, hold_ms)


if __name__ == "__main__":
    from bellroute.experiment.experiment import Experiment
    from bellroute.solver.planning import make_plan, make_strategy

    try:
        settings = TypeAdapter(Settings).validate_json(sys.stdin.read())
        experiment = Experiment(**{**asdict(settings), "link": settings.link})
        plan = make_plan(experiment)
    except InputError as error:
        sys.exit(f"error: {error}")
    for note in plan.notes:
        _warn(note)
    print(json.dumps(to_data(make_strategy(experiment, plan.rules, experiment.policies[0]))))
