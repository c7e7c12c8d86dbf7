"""The options that describe an experiment."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, cast

import typer
from rich.markup import escape

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import DEFAULT_POLICIES, Settings
from bellroute.model import arrivals as arrival_forms
from bellroute.model import sizes as size_forms
from bellroute.policies import registry
from bellroute.policies.strategy import Strategy
from bellroute.quantum.link import Link
from bellroute.quantum.source import SourceName
from bellroute_cli.fleet_options import FLEET_OPTIONS, FleetOptions
from bellroute_cli.groups import options
from bellroute_cli.link_options import link_options
from bellroute_cli.trace_options import Reading

# What a command leaves out when it works from formulas and runs no requests.
RUN_ONLY = (
    "arrivals",
    "policies",
    "strategy",
    "source",
    "pairs",
    "seed",
    "estimate_error",
    "estimate_column",
    "router_column",
    *FLEET_OPTIONS,
)


def _option(text: str, *names: str, panel: str = "Workload", default: str | bool = True) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=default)


@options("link", link_options)
@options("reading", Reading)
@options("fleet", FleetOptions)
def experiment_options(
    *,
    load: Annotated[
        float | None, _option("Work offered, over the servers' capacity.", default="0.8")
    ] = None,
    split: Annotated[
        float | None, _option("Share of pairs to split.", panel="Policies", default="0.2")
    ] = None,
    sizes: Annotated[str, _option(f"{size_forms.FORMS}; scaled to mean 1.")] = Settings.sizes,
    estimate_error: Annotated[
        float, _option("Routers see each size times a lognormal factor of this sigma.")
    ] = Settings.estimate_error,
    arrivals: Annotated[str, _option(f"{arrival_forms.FORMS}.")] = Settings.arrivals,
    pairing: Annotated[
        str | None,
        _option(
            "paired, clock:R, or none for independent arrivals with no clock.",
            default="paired; clock:1.5 for a trace",
        ),
    ] = None,
    baseline: Annotated[
        str, _option("The idle task: warmup, setup:COST or linear.")
    ] = Settings.baseline,
    warmup_rate: Annotated[
        float, _option("How fast the idle task warms up.")
    ] = Settings.warmup_rate,
    mean_service_ms: Annotated[
        float | None, _option("The real length of one model unit.", default="5")
    ] = None,
    pairs: Annotated[int | None, _option("Requests for each router.")] = None,
    seed: Annotated[int, _option("Fixes the workload, the coins and the source.")] = Settings.seed,
    policies: Annotated[
        str | None,
        _option(
            escape(f"Policies, with commas between: {registry.FORMS}."),
            panel="Policies",
            default=", ".join(DEFAULT_POLICIES),
        ),
    ] = None,
    strategy: Annotated[
        Path | None,
        _option("A saved strategy, used as it is instead of solving.", panel="Policies"),
    ] = None,
    force_entangled: Annotated[
        bool,
        _option(
            "Use the pairs even if they are too poor to help.",
            "--force-entangled",
            panel="Policies",
        ),
    ] = False,
    source: Annotated[str, _option("stream, live or blind.", panel="Link")] = Settings.source,
    link: Link,
    fleet: FleetOptions,
    trace: Annotated[
        list[str] | None,
        _option(
            "A request log that supplies the sizes. Repeat it for rotated files; - is stdin.",
            panel="Trace",
        ),
    ] = None,
    reading: Reading,
) -> Experiment:
    """The experiment that these options describe. A strategy file supplies its own defaults."""
    saved = None if strategy is None else Strategy.read(strategy)
    defaults = saved or Settings()
    names: tuple[str, ...] = DEFAULT_POLICIES
    if saved is not None:
        names = tuple(dict.fromkeys((saved.policy, *DEFAULT_POLICIES)))
        if pairing is None and saved.pairing != "paired":
            pairing = saved.pairing
    return Experiment(
        load=defaults.load if load is None else load,
        split=defaults.split if split is None else split,
        sizes=sizes,
        estimate_error=estimate_error,
        arrivals=arrivals,
        pairing=pairing,
        baseline=baseline,
        warmup_rate=warmup_rate,
        mean_service_ms=mean_service_ms,
        pairs=pairs,
        seed=seed,
        policies=names if policies is None else tuple(policies.split(",")),
        strategy=saved,
        force_entangled=force_entangled,
        source=cast(SourceName, source),
        link=link,
        **asdict(fleet.fleet(saved)),
        trace=reading.read(trace, need_times=arrivals.strip().lower() == "trace"),
    )
