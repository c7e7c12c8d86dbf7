"""`bellroute export`."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import fleet_from
from bellroute.folders import claim, same_file
from bellroute.model.fleet import Fleet
from bellroute.policies.strategy import Strategy
from bellroute.proxies.deployment import Deployment
from bellroute.proxies.export import CONFIGS, Proxy, export
from bellroute.proxies.size_from import FORMS, SizeFrom
from bellroute_cli.groups import command_app, flags, options
from bellroute_cli.output import err, prints_to_stderr

app = command_app()


def _option(text: str, panel: str, default: str | bool = True, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, show_default=default, **more)


def _deployment(
    backend: Annotated[list[str], _option("HOST:PORT, once for each server.", "Proxy", False)],
    listen: Annotated[str, _option("The proxy's own HOST:PORT.", "Proxy")] = Deployment.listen,
    size_from: Annotated[str, _option(f"{FORMS}.", "Proxy")] = "header:X-Service-Time",
    pair_from: Annotated[
        str, _option("header:NAME, which a pair's two requests share, or clock.", "Proxy")
    ] = Deployment.pair_from,
    trust: Annotated[
        list[str] | None,
        _option("Addresses that may name a pair or a run.", "Proxy", "loopback, private"),
    ] = None,
    side: Annotated[str, _option("Which of the fleet's routers this proxy is.", "Proxy")] = "a",
    router: Annotated[str | None, _option("Its URL, if the policy needs one.", "Router")] = None,
    route_token: Annotated[
        str | None, _option("Its token, if set.", "Router", envvar="BELLROUTE_ROUTE_TOKEN")
    ] = None,
    deadline_ms: Annotated[
        float | None, _option("Go on without it after this.", "Router", "250, or 20 clock ticks")
    ] = None,
) -> Deployment:
    return Deployment(
        backends=tuple(each for given in backend for each in given.split(",")),
        listen=listen,
        size_from=SizeFrom.parse(size_from),
        pair_from=pair_from,
        trust=tuple(each for given in trust or () for each in given.split(",")),
        side=side,
        router=router,
        route_token=route_token,
        deadline_ms=deadline_ms,
    )


def _strategy(
    path: Path | None, policy: str | None, fleet: dict[str, Any], **given: Any
) -> Strategy:
    given = {name: value for name, value in given.items() if value is not None}
    if path is not None:
        saved = Strategy.read(path)
        if given.keys() - {"mean_service_ms"}:
            raise InputError(
                "--strategy is used as it is, so --load, --split and --sizes cannot apply"
            )
        fleet_from(fleet, saved)
        return replace(saved, policy=policy or saved.policy, **given)
    if policy is None:
        raise InputError("give --strategy FILE or --policy NAME", "policy")
    from bellroute.solver.planning import make_plan, make_strategy

    experiment = Experiment(policies=(policy,), **fleet, **given)
    plan = make_plan(experiment)
    for note in plan.notes:
        err.print(note)
    return make_strategy(experiment, plan.rules, experiment.policies[0])


@app.command()
@options("deployment", _deployment)
@options("fleet", flags(Fleet), without=("servers",))
def command(
    proxy: Annotated[Proxy, typer.Argument(help="The proxy to configure.", show_default=False)],
    *,
    strategy: Annotated[Path | None, _option("A saved strategy.", "Policy")] = None,
    policy: Annotated[str | None, _option("The policy to run.", "Policy", "the file's")] = None,
    mean_service_ms: Annotated[float | None, _option("The mean size.", "Policy", "5")] = None,
    load: Annotated[float | None, _option("The load to solve for.", "Policy", "0.8")] = None,
    split: Annotated[float | None, _option("Share of pairs to split.", "Policy", "0.2")] = None,
    sizes: Annotated[str | None, _option("The sizes to solve for.", "Policy", "exp")] = None,
    deployment: Deployment,
    fleet: dict[str, Any],
    directory: Annotated[
        Path | None,
        typer.Option("--out", help="The folder to write to.", show_default="runs/export-TIME"),
    ] = None,
) -> None:
    """Write an nginx or HAProxy configuration that runs a policy in front of your backends."""
    if strategy is None:
        fleet["servers"] = len(deployment.backends)
    solved_for = {"load": load, "split": split, "sizes": sizes, "mean_service_ms": mean_service_ms}
    with prints_to_stderr():
        chosen = _strategy(strategy, policy, fleet, **solved_for)
    # Once before the folder is touched, so that a refusal leaves an earlier export in place.
    found = export(proxy, chosen, deployment, (directory or Path("runs")).expanduser())
    beside = directory and strategy and same_file(directory / "strategy.json", [str(strategy)])
    saved = "router-strategy.json" if beside else "strategy.json"
    with claim(directory, "export", [*found.files, *[saved] * found.asks_router]) as folder:
        for file, text in export(proxy, chosen, deployment, folder).files.items():
            (folder / file).touch(0o600 if found.asks_router and deployment.route_token else 0o666)
            (folder / file).write_text(text, encoding="utf-8")
        config = str(folder.absolute() / CONFIGS[proxy])
        if found.asks_router:
            chosen.save(folder / saved)
            print("The proxy asks a router, which must run the same policy:")
            print(f"  {shlex.join(['bellroute', 'up', '--strategy', str(folder / saved)])}")
        print(f"Run {chosen.policy} on {deployment.listen}:")
        if proxy == "nginx":
            print(f"  nginx -c {shlex.quote(config)}")
        else:
            log = shlex.quote(str(folder / "access.log"))
            print(f"  haproxy -f {shlex.quote(config)} >> {log}")
    for note in found.notes:
        err.print(note)
