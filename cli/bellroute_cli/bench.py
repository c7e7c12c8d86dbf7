"""`bellroute bench`."""

import asyncio
import signal
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, cast

import typer
import uvloop

from bellroute.errors import InputError
from bellroute.experiment.experiment import OPTIONS, Experiment
from bellroute.experiment.runs import DEFAULT_HOLD_MS, Standing, read_strategy
from bellroute.folders import RUN_FILES, claim
from bellroute.games.strategy import GameStrategy
from bellroute.options import flag, take
from bellroute.proxies.deployment import address
from bellroute.quantum.link_files import link_from
from bellroute.reports.kinds import KINDS
from bellroute.reports.numbers import count, interval
from bellroute.reports.run_progress import COMPARED
from bellroute.reports.wording import main_figures
from bellroute.stats.game import GameResult
from bellroute.stats.result import PolicyResult
from bellroute_cli.groups import options
from bellroute_cli.output import JsonFlag, err, input_files, prints_to_stderr, progress_bar
from bellroute_cli.report import publish
from bellroute_cli.stack_options import Target
from bellroute_cli.standing_options import HoldMs
from bellroute_cli.study import experiment_flags
from bellroute_loadgen.bench import store
from bellroute_loadgen.bench.analysis import analyse, analyse_turn
from bellroute_loadgen.bench.driver import Bench, needs_long_scale
from bellroute_loadgen.bench.game import Referee
from bellroute_loadgen.bench.records import Recording
from bellroute_loadgen.bench.time_scale import run_auto
from bellroute_loadgen.bench.transports import TransportName
from bellroute_proto.addresses import Stack
from bellroute_services.supervisor import StackSettings

_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _print_turn(recording: Recording, name: str) -> None:
    turn = analyse_turn(recording, name)
    err.print(main_figures(name, turn.policies.get(name, PolicyResult())))
    for problem in turn.problems:
        err.print(f"invalid: {problem}")
    if name in COMPARED and recording.records.keys() >= set(COMPARED):
        valid = all(analyse_turn(recording, each).valid for each in COMPARED)
        if valid and (gain := analyse(recording).gain):
            err.print(f"gain, {gain.method}: {interval(gain)}")


async def _run(
    stack: Stack, folder: Path, bench: Bench, give_up: Callable[[Recording], bool] = lambda _: False
) -> Recording:
    """Run the policies, and show their progress and each one's result."""
    await bench.prepare(stack)
    workload, seconds = bench.recording.workload, sum(bench.turns_s)
    err.print(f"{count(len(workload))} requests under each policy, about {seconds:.0f} s in all")

    def keep(so_far: Recording) -> None:
        store.save(so_far, folder)
        if bench.current and not bench.stop.is_set():
            advance(bench.current, len(workload), len(workload))
            _print_turn(so_far, bench.current)

    with progress_bar() as advance:
        running, waiting = asyncio.create_task(bench.run(stack, keep, give_up)), None
        while not running.done():
            await asyncio.wait([running], timeout=0.5)
            if bench.waiting and not waiting:
                err.print(bench.waiting)
            waiting = bench.waiting
            for name, records in bench.recording.records.items():
                advance(name, records.sent, len(workload))
    return running.result()


def _stop_on_signals(stop: asyncio.Event) -> None:
    for number in _STOPS:
        if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:
            asyncio.get_running_loop().add_signal_handler(number, stop.set)


async def _drive(bench: Bench, stack: Stack, folder: Path, auto: bool) -> Recording:
    _stop_on_signals(bench.stop)
    run = partial(_run, stack, folder)
    return await (run_auto(bench, stack, run, err.print) if auto else run(bench))


async def _play(referee: Referee, stack: Stack) -> GameResult:
    _stop_on_signals(referee.stop)
    with progress_bar() as advance:
        return await referee.play(stack, lambda done: advance("rounds", done, referee.spec.pairs))


def _referee(strategy: GameStrategy, given: dict[str, Any], transport: Any) -> Referee:
    link = link_from(**{"link": strategy.link} | take(given, link_from))
    for name in given.keys() - {"strategy", "source", "pairs", "seed"}:
        raise InputError(f"{flag(name)} is for routing, and this strategy is a game's", name)
    del given["strategy"]
    return Referee(strategy, link, transport, **given)


def _proxies(urls: list[str], experiment: Experiment, target: Target, kind: str) -> dict[str, str]:
    routers = experiment.fleet.router_names
    if urls and (len(urls) != len(routers) or not target.given or kind != "http"):
        raise InputError(
            f"give --proxy once for each of the {len(routers)} routers, over HTTP, and with the "
            "addresses of the running stack that the proxies use",
            "proxy",
        )
    checked = (f"http://{address(url, 'proxy', 'http://HOST:PORT')}" for url in urls)
    return dict(zip(routers, checked, strict=False))


@options("given", experiment_flags, without=("mean_service_ms",))
@options("target", Target)
def command(
    context: typer.Context,
    given: dict[str, Any],
    target: Target,
    mean_service_ms: Annotated[
        str | None,
        typer.Option(
            help="The real length of one model unit, or auto: the shortest that the stack keeps.",
            metavar="MS|auto",
            show_default="5; longer at light load or with holds",
        ),
    ] = None,
    hold_ms: HoldMs = DEFAULT_HOLD_MS,
    transport: Annotated[str, typer.Option(help="http or grpc.")] = "http",
    proxy: Annotated[
        list[str] | None,
        typer.Option(
            help="Send through this exported proxy's URL; once for each router, in order.",
            rich_help_panel="Running stack",
        ),
    ] = None,
    processes: Annotated[
        int | None,
        typer.Option(help="Processes that send.", show_default="as the rate and the cores allow"),
    ] = None,
    directory: Annotated[
        Path | None, typer.Option("--out", help="The run's folder.", show_default="runs/bench-TIME")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Drive each policy through real processes, and report.

    It sends 8,000 pairs unless --pairs says, or 2,000 at light load or with holds.

    With a game's --strategy, play 20,000 rounds of it, on the live source unless --source is blind.
    """
    if "strategy" in given:
        given["strategy"] = read_strategy(given["strategy"])
    if isinstance(game := given.get("strategy"), GameStrategy):
        own = {"mean_service_ms": mean_service_ms, "proxy": proxy, "processes": processes}
        referee = _referee(game, given | {k: v for k, v in own.items() if v}, transport)
        # A busy machine must not pass for a missing pair.
        patient = {"router": {"measure_deadline_ms": 5000}}
        files = KINDS[GameResult.format].files
        with (
            target.open(patient, standing=Standing(game, game.link)) as stack,
            claim(directory, "bench", files, input_files(context)) as folder,
        ):
            publish(uvloop.run(_play(referee, stack)), folder, as_json)
        return
    experiment = Experiment().changed(**given)
    auto = (mean_service_ms or "").strip().lower() == "auto"
    if mean_service_ms is not None and not auto:
        scale = OPTIONS["mean_service_ms"].parse(mean_service_ms, "a number or auto")
        experiment = experiment.changed(mean_service_ms=scale)
    # There the shortest scale that keeps time is not the one that shows the waits.
    auto = auto and not needs_long_scale(experiment)
    proxies = _proxies(proxy or [], experiment, target, transport)
    with prints_to_stderr():
        bench = Bench(experiment, cast(TransportName, transport), processes, hold_ms)
    servers = {
        "baseline": experiment.baseline,
        "warmup_rate": experiment.warmup_rate,
        "mean_service_ms": experiment.unit_s * 1e3,
    }
    # A stack that is ours alone should hold whatever this workload asks of it.
    roomy = {"max_service_s": 1e6, "max_buffer_s": 1e6, "drain_s": 1}
    settings: StackSettings = {
        "all": roomy,
        "server": servers,
        "router": {"allow_policy": ",".join(bench.classes)},
    }
    with (
        target.open(settings, experiment.fleet) as stack,
        claim(directory, "bench", RUN_FILES, input_files(context)) as folder,
    ):
        with prints_to_stderr():
            recording = uvloop.run(_drive(bench, replace(stack, proxies=proxies), folder, auto))
        publish(analyse(recording), folder, as_json)
