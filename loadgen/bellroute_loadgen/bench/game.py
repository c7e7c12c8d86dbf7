"""Playing a game through a stack's two routers, as its referee."""

import asyncio
import contextlib
import secrets
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bellroute.errors import StackError, require, whole
from bellroute.experiment.runs import game_spec
from bellroute.games.strategy import GameStrategy
from bellroute.quantum.link import Demand, Link
from bellroute.quantum.source import SourceName
from bellroute.randomness import derive, generator
from bellroute.stats.gain import credible_spread
from bellroute.stats.game import GameResult
from bellroute.stats.intervals import around
from bellroute_loadgen.bench.faults import device_names
from bellroute_loadgen.bench.transports import Transport, TransportName, open_transport
from bellroute_loadgen.control import Control
from bellroute_proto.addresses import Stack

# With fewer, a lucky streak could give an interval of no width, so none is given.
_MIN_ROUNDS = 200
_AT_ONCE = 32
_PATIENCE_S = 30.0


class Referee:
    """Draws each round's inputs, gives each router its own, and scores their actions.

    Attributes:
        stop: Set it to end the run early, keeping what was played.
    """

    def __init__(
        self,
        strategy: GameStrategy,
        link: Link,
        transport: TransportName = "http",
        source: SourceName = "live",
        pairs: int = 20_000,
        seed: int = 0,
    ) -> None:
        require(transport in ("http", "grpc"), "transport", "http or grpc", transport)
        self._strategy, self._transport, self._seed = strategy, transport, whole(seed, "seed")
        pairs = whole(pairs, "pairs", 1, 10_000_000)
        self.spec = game_spec(
            strategy, link, source=source, pairs=pairs, coin_seed=derive(seed, "coins")
        )
        self.stop = asyncio.Event()
        self._run_id, self._inputs = f"game-{secrets.token_hex(6)}", generator(seed, "inputs")
        self._counts: Counter[tuple[str, str, str, str]] = Counter()
        self._decided_by: Counter[str] = Counter()
        self._problem: str | None = None

    async def play(self, stack: Stack, progress: Callable[[int], None]) -> GameResult:
        """Play the rounds in a new run, as fast as the routers answer or a device ticks."""
        spec, names = self.spec, stack.fleet.router_names
        async with Control(stack) as control, contextlib.AsyncExitStack() as opened:
            devices = device_names(await control.statuses()) if spec.source == "live" else None
            # A device binds its pairs to ticks, and a pair log would follow this run's own haste.
            if devices or spec.link.pair_log:
                tick, origin = Demand(spec.demand.period_s), time.time() + 1
                spec = replace(spec, demand=tick, clocked=bool(devices), origin_unix_s=origin)
            await control.open_run(self._run_id, spec, derive(self._seed, "source"))
            opened.push_async_callback(control.end_run, self._run_id)
            give_up = time.monotonic() + _PATIENCE_S
            for name in names:
                while not await control.router_ready(name, self._run_id):
                    if time.monotonic() > give_up:
                        raise StackError(f"{name} has not heard of the run from the broker")
                    await asyncio.sleep(0.05)
            routers = [open_transport(self._transport, stack, name, decide=True) for name in names]
            for router in routers:
                opened.push_async_callback(router.close)
            for start in range(0, spec.pairs, _AT_ONCE):
                indexes = range(start, min(start + _AT_ONCE, spec.pairs))
                await self._rounds(routers, indexes, _AT_ONCE * spec.demand.period_s * spec.clocked)
                progress(indexes.stop)
                if self._problem or self.stop.is_set():
                    break
        return self._result(devices)

    async def _rounds(self, routers: list[Transport], indexes: range, ticks_s: float) -> None:
        game, rounds = self._strategy.game, []
        cells = self._inputs.choice(game.chances.size, len(indexes), p=game.chances.ravel())
        for index, cell in zip(indexes, cells.tolist(), strict=True):
            x, y = divmod(cell, game.chances.shape[1])
            inputs = game.inputs[0][x], game.inputs[1][y]
            replies: list[asyncio.Future[Any]] = [asyncio.Future(), asyncio.Future()]
            for router, label, reply in zip(routers, inputs, replies, strict=True):
                named = {"run_id": self._run_id, "request_id": str(index), "pair_index": index}
                router.route(named | {"input": label}, reply.set_result)
            rounds.append((inputs, replies))
        await asyncio.wait([r for _, both in rounds for r in both], timeout=_PATIENCE_S + ticks_s)
        for inputs, replies in rounds:
            a, b = (each.result() if each.done() else "no answer" for each in replies)
            if isinstance(a, str) or isinstance(b, str):
                self._problem = f"a round failed ({a if isinstance(a, str) else b})"
            else:
                self._counts[*inputs, a["action"], b["action"]] += 1
                by = a["decided_by"]
                self._decided_by[by if by == b["decided_by"] else "mixed"] += 1

    def _result(self, devices: str | None) -> GameResult:
        strategy, spec, game, counts = self._strategy, self.spec, self._strategy.game, self._counts
        paid = [game.payoffs[*map(tuple.index, game.labels, labels)] for labels in counts]
        payoffs = np.repeat(paid, list(counts.values()))
        played, classical = len(payoffs), game.value(behaviour := strategy.behaviour(None))
        mean, error = float(payoffs.mean()) if played else 0.0, None
        if played >= _MIN_ROUNDS:
            # A run that has missed a rare, large payoff shows far too little spread.
            exact = np.einsum(
                "xy,xyab->", game.chances, behaviour * (game.payoffs - classical) ** 2
            )
            error = float(credible_spread(payoffs.std(ddof=1), exact**0.5)) / played**0.5
        stopped = f"it was stopped after {played:,} of {spec.pairs:,} rounds"
        problem = self._problem or (played < spec.pairs and stopped)
        ticked = devices or spec.link.pair_log
        as_solved = spec.source == "live" and spec.link == strategy.link and not ticked
        return GameResult(
            payoff=around(mean, error, played) if played else None,
            classical=classical,
            gain=around(mean - classical, error, played) if played else None,
            expected=game.value(strategy.mean_behaviour()) if as_solved else None,
            source=spec.source,
            devices=devices,
            strategy_digest=spec.game,
            seed=self._seed,
            rounds=played,
            decided_by=dict(self._decided_by),
            counts=tuple((*labels, times) for labels, times in counts.most_common()),
            problems=(problem,) if problem else (),
            valid=not problem,
        )
