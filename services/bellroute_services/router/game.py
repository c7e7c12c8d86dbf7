"""Playing a game. An input's number stands where a size would, and an action's for a server."""

import math
import unicodedata
from typing import Any, cast

import numpy as np

from bellroute.errors import InputError
from bellroute.experiment.runs import STANDING_CLOCK, RunSpec
from bellroute.games.strategy import GameStrategy
from bellroute_proto.v1.device_pb2 import Reading
from bellroute_services.router.device import Device
from bellroute_services.router.models import DecidedBy, Decision, GameRequest, Move, RouteRequest
from bellroute_services.router.run import Run
from bellroute_services.serving.errors import ServiceError

_INPUTS_SHOWN = 10


class Player:
    """One side of a game's strategy.

    Attributes:
        settings: For each input, the fields of the `Half` that measures it. Empty if none is.
        in_z_x: Whether a device that knows only angles can measure both sides' axes.
    """

    def __init__(self, strategy: GameStrategy, side: int) -> None:
        self.strategy, self._side = strategy, side
        self.actions = strategy.game.actions[side]
        self._numbers = {label: n for n, label in enumerate(strategy.game.inputs[side])}
        both = strategy.measurements or ((), ())
        self.measurements = both[side]
        self.settings = [self._setting(number) for number in range(len(both[side]))]
        self.in_z_x = all(m.axis and abs(m.axis[1]) < 1e-6 for each in both for m in each)

    def _setting(self, number: int) -> dict[str, Any]:
        setting: dict[str, Any] = {"angles": [0.0] * 4}
        if self.strategy.dimension == 2:
            axes = [self.strategy.axis(self._side, number, herald) for herald in range(4)]
            setting["angles"] = [math.atan2(x, z) / 2 for x, _, z in axes]
            setting["axes"] = [dict(zip("xyz", axis, strict=True)) for axis in axes]
        return setting | {"input": number} if self.strategy.own_state else setting

    def request(self, given: GameRequest) -> RouteRequest:
        label = str(given.input)
        # A table's labels are composed, and a caller may write the same accent in two parts.
        number = self._numbers.get(label, self._numbers.get(unicodedata.normalize("NFC", label)))
        if number is None:
            known = ", ".join(repr(each[:30]) for each in list(self._numbers)[:_INPUTS_SHOWN])
            more = ", ..." * (len(self._numbers) > _INPUTS_SHOWN)
            detail = f"input {label[:40]!r} is not one of this side's: {known}{more}"
            raise ServiceError("invalid", detail).about(given.request_id)
        return RouteRequest(service_time=number, **given.model_dump(exclude={"input"}))

    def move(self, decision: Decision) -> Move:
        reply: dict[str, Any] = {**decision, "action": self.actions[decision["server"]]}
        return cast(Move, {name: reply[name] for name in Move.__annotations__})

    def blind_outcome(self, number: int, shared: int) -> int:
        """An outcome from shared randomness alone, which is Bell's model in any dimension.

        A's system is a random ket, and B's is what finding that ket would leave it. Each side takes
        its likeliest outcome.
        """
        size = self.strategy.dimension
        ket = np.random.default_rng(shared).normal(size=(size, 2)) @ (1, 1j)
        system = np.outer(ket, ket.conj())
        if self._side:
            system = np.einsum("ikjl,ji->kl", self.strategy.state.reshape((size,) * 4), system)
        projectors = self.measurements[number].projectors()
        return int(np.einsum("oij,ji->o", projectors, system).real.argmax())


class GameRun(Run):
    def __init__(
        self, run_id: str, spec: RunSpec, router: int, player: Player, **more: Any
    ) -> None:
        if not spec.game:
            raise InputError("this stack plays a game, and routes no jobs")
        super().__init__(run_id, spec, router, **more)
        # With no index, the clock would pair rounds that are not each other's, and play at random.
        self._player, self._no_index = player, run_id == STANDING_CLOCK
        self._on_arrival = spec.unpaired or self._no_index or not player.measurements

    async def choose(
        self, device: Device, seconds: float, estimated: bool, index: int
    ) -> tuple[int, DecidedBy]:
        """The number of the action, and what decided it."""
        player, number, outcome, lost = self._player, int(seconds), -1, False
        classical = player.actions.index(player.strategy.classical[self.side][number])
        if not player.measurements:
            return classical, "classical"
        if self._no_index:
            return classical, "fallback"
        # Even where every outcome gives one action: that holds only if the round has a pair.
        setting, least = player.settings[number], player.strategy.min_fidelity
        if self.spec.source == "blind":
            coin = self.coins.own[self.side].uniform(index)
            lost = coin >= self.spec.link.efficiencies[self.side]
            outcome = player.blind_outcome(number, self.coins.pair.word(index))
        elif got := await device.read(self.run_id, self.spec, index, setting, player.in_z_x, least):
            lost = got.state == Reading.STATE_NOT_DETECTED
            outcome = (1 - got.outcome) // 2 if got.outcome % 2 else -1
        if lost:
            action = player.strategy.undetected(self.side, number)
            return player.actions.index(action), self.spec.source
        if not 0 <= outcome < player.strategy.dimension:
            return classical, "fallback"
        return player.actions.index(player.measurements[number].actions[outcome]), self.spec.source
