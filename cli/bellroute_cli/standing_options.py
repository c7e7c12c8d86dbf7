"""The options that set a stack's standing run.

Run as a module, this solves them. A service does that in a child process, so that it never
loads the solver itself.
"""

import json
import subprocess
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import TypeAdapter

from bellroute.errors import InputError
from bellroute.experiment.runs import Standing
from bellroute.experiment.settings import Settings
from bellroute.policies.strategy import Strategy
from bellroute.quantum.link import Link
from bellroute.versioned import to_data
from bellroute_cli.fleet_options import FleetOptions
from bellroute_cli.groups import options
from bellroute_cli.link_options import link_options
from bellroute_proto.addresses import check_live
from bellroute_services.processes import Child, python_module


def _option(text: str, *names: str, default: str | bool = True) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Standing run", show_default=default)


def _solve_in_child(settings: Settings) -> Strategy:
    with Child(python_module(__name__), stdout=subprocess.PIPE) as child:
        output, _ = child.communicate(json.dumps(to_data(settings)).encode())
    if child.returncode:
        raise InputError("the standing run could not be solved")
    answer = json.loads(output.splitlines()[-1])
    if "error" in answer:
        raise InputError(answer["error"])
    for note in answer["notes"]:
        print(json.dumps({"level": "warning", "message": note}), file=sys.stderr)
    return TypeAdapter(Strategy).validate_python(answer["strategy"])


@options("link", link_options)
@options("fleet", FleetOptions)
def standing_options(
    *,
    policy: Annotated[
        str | None, _option("The policy to run.", default="entangled, or the file's")
    ] = None,
    strategy: Annotated[Path | None, _option("A saved strategy, used as it is.")] = None,
    load: Annotated[float | None, _option("The load to solve for.", default="0.8")] = None,
    split: Annotated[float | None, _option("Share of pairs to split.", default="0.2")] = None,
    sizes: Annotated[str | None, _option("The sizes to solve for.", default="exp")] = None,
    pairing: Annotated[
        str | None,
        _option("clock:R sets the clock's rate; none has no clock.", default="clock:1.5"),
    ] = None,
    mean_service_ms: Annotated[
        float | None, _option("The real length of size 1.", default="5")
    ] = None,
    force_entangled: Annotated[
        bool, _option("Use the pairs even if they are too poor to help.", "--force-entangled")
    ] = False,
    coin_seed: Annotated[
        int, _option("Fixes the shared coins, the same at every router. Under up, 0 is random.")
    ] = 0,
    link: Link,
    fleet: FleetOptions,
) -> Standing:
    """The standing run that these options describe."""
    named = {
        "load": load,
        "split": split,
        "sizes": sizes,
        "pairing": pairing,
        "mean_service_ms": mean_service_ms,
    }
    given: dict[str, Any] = {name: value for name, value in named.items() if value is not None}
    saved = None if strategy is None else Strategy.read(strategy)
    shape = asdict(check_live(fleet.fleet(saved)))
    if saved is not None and (policy or saved.policy) in saved.rules:
        if split is not None or sizes is not None:
            raise InputError("--strategy is used as it is, so --split and --sizes cannot apply")
        return Standing(replace(saved, policy=policy or saved.policy, **given), link, coin_seed)
    if saved is not None:
        given = {name: getattr(saved, name) for name in named if name != "sizes"} | given
    policies = ("entangled" if policy is None else policy,)
    settings = Settings(
        policies=policies, link=link, force_entangled=force_entangled, **given, **shape
    )
    return Standing(_solve_in_child(settings), link, coin_seed)


def _solve_here() -> dict[str, Any]:
    from bellroute.experiment.experiment import Experiment
    from bellroute.solver.planning import make_plan, make_strategy

    settings = TypeAdapter(Settings).validate_json(sys.stdin.read())
    try:
        experiment = Experiment(**{**asdict(settings), "link": settings.link})
        plan = make_plan(experiment)
    except InputError as error:
        return {"error": str(error)}
    strategy = make_strategy(experiment, plan.rules, settings.policies[0])
    return {"strategy": to_data(strategy), "notes": plan.notes}


if __name__ == "__main__":
    print(json.dumps(_solve_here()))
