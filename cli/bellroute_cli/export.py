"""`bellroute export`."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute.errors import InputError
from bellroute.experiment.experiment import OPTIONS, Experiment
from bellroute.experiment.settings import fleet_from
from bellroute.folders import claim, same_file
from bellroute.policies.strategy import Strategy
from bellroute.proxies.deployment import Deployment
from bellroute.proxies.export import CONFIGS, Proxy, export
from bellroute.proxies.rules import form_of
from bellroute_cli.groups import flags, options
from bellroute_cli.output import err, prints_to_stderr

_SOLVED_FOR = ("load", "split", "sizes", "mean_service_ms", "routers", "slots", "speeds")


def _strategy(path: Path | None, policy: str | None, servers: int, **given: Any) -> Strategy:
    if path is not None:
        saved = Strategy.read(path)
        if given.keys() & {"load", "split", "sizes"}:
            raise InputError("--strategy is used as it is: leave out --load, --split and --sizes")
        fleet_from(given, saved)
        mean_ms = given.get("mean_service_ms", saved.mean_service_ms)
        return replace(saved, policy=policy or saved.policy, mean_service_ms=mean_ms)
    if policy is None:
        raise InputError("give --strategy FILE or --policy NAME", "policy")
    from bellroute.solver.planning import make_plan, make_strategy

    experiment = Experiment(policies=(policy,), servers=servers, **given)
    plan = make_plan(experiment)
    for note in plan.notes:
        err.print(note)
    return make_strategy(experiment, plan.rules, experiment.policies[0])


@options("solved_for", flags(OPTIONS, only=_SOLVED_FOR))
@options("deployment", flags(Deployment, panel="Proxy"))
def command(
    proxy: Annotated[Proxy, typer.Argument(help="The proxy to configure.", show_default=False)],
    *,
    strategy: Annotated[Path | None, typer.Option(help="A saved strategy.")] = None,
    policy: Annotated[str | None, typer.Option(help="The policy to run, or the file's.")] = None,
    solved_for: dict[str, Any],
    deployment: dict[str, Any],
    route_token: Annotated[
        str | None, typer.Option(help="The router's token.", envvar="BELLROUTE_ROUTE_TOKEN")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder to write to.", show_default="runs/export-TIME")
    ] = None,
) -> None:
    """Write an nginx or HAProxy configuration that runs a policy in front of your backends."""
    at = Deployment(**deployment, route_token=route_token)
    with prints_to_stderr():
        chosen = _strategy(strategy, policy, len(at.backend), **solved_for)
    # Once before the folder is touched, so that a refusal leaves an earlier export in place.
    files, notes = export(proxy, chosen, at, (out or Path("runs")).expanduser())
    asks_router = form_of(chosen) is None
    beside = out and strategy and same_file(out / "strategy.json", [str(strategy)])
    saved = "router-strategy.json" if beside else "strategy.json"
    with claim(out, "export", [*files, *[saved] * asks_router]) as folder:
        for file, text in export(proxy, chosen, at, folder)[0].items():
            (folder / file).touch(0o600 if asks_router and route_token else 0o666)
            (folder / file).write_text(text, encoding="utf-8")
        config = str(folder.absolute() / CONFIGS[proxy])
        if asks_router:
            chosen.save(folder / saved)
            print("The proxy asks a router, which must run the same policy:")
            print(f"  {shlex.join(['bellroute', 'up', '--strategy', str(folder / saved)])}")
        print(f"Run {chosen.policy} on {at.listen}:")
        if proxy == "nginx":
            print(f"  nginx -c {shlex.quote(config)}")
        else:
            log = shlex.quote(str(folder / "access.log"))
            print(f"  haproxy -f {shlex.quote(config)} >> {log}")
    for note in notes:
        err.print(note)
