"""The broker's HTTP and gRPC APIs."""

import math
from collections.abc import Awaitable, Callable, Iterable, Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from bellroute.errors import InputError
from bellroute.experiment.runs import RunSpec
from bellroute.games.strategy import GameStrategy
from bellroute.model.fleet import Fleet
from bellroute.quantum.pair_log import MAX_PACKED_BYTES
from bellroute.versioned import adapter
from bellroute_proto.v1 import broker_pb2, device_pb2
from bellroute_services.broker.core import Broker, fleet_of
from bellroute_services.broker.models import Announcement, CreateRun, RunInfo
from bellroute_services.serving.access import Authoriser, read_token
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.grpc_api import Method, Methods
from bellroute_services.serving.host import host
from bellroute_services.serving.http_api import Route
from bellroute_services.serving.settings import BrokerSettings, listed

_CONTROL = ("control",)
# Room for the largest spec, however it is indented.
_MAX_CREATE_BYTES = (64 << 10) + MAX_PACKED_BYTES
_MAX_SPEC_JSON_BYTES = 900 << 10


def _routes(broker: Broker) -> list[Route]:
    create = broker.create_run
    return [
        Route("POST", "/v1/runs", create, _CONTROL, status=201, max_bytes=_MAX_CREATE_BYTES),
        Route("GET", "/v1/runs", broker.list_runs, _CONTROL),
        Route("GET", "/v1/runs/{run_id}", broker.get_run, _CONTROL),
        Route("DELETE", "/v1/runs/{run_id}", broker.end_run, _CONTROL),
        Route("POST", "/v1/runs/{run_id}/sizes", broker.announce, _CONTROL),
    ]


def _control(call: Callable[[Any], Awaitable[RunInfo]]) -> Method:
    async def answer(request: Any) -> broker_pb2.RunInfo:
        info = await call(request)
        fields = info.model_dump(exclude={"spec"})
        return broker_pb2.RunInfo(spec_json=to_json(info.spec).decode(), **fields)

    return Method(answer, _CONTROL)


def _with_gaps(values: Iterable[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]


def _methods(broker: Broker) -> Methods:
    async def create(request: broker_pb2.CreateRunRequest) -> RunInfo:
        seed = request.seed if request.HasField("seed") else None
        if len(request.spec_json) > _MAX_SPEC_JSON_BYTES:
            detail = f"spec_json may be at most {_MAX_SPEC_JSON_BYTES} bytes: HTTP takes more"
            raise ServiceError("too_large", detail)
        spec = adapter(RunSpec).validate_json(request.spec_json, strict=True)
        body = CreateRun(spec=spec, seed=seed, run_id=request.run_id or None)
        return await broker.create_run(body)

    async def announce(request: broker_pb2.AnnounceRequest) -> RunInfo:
        body = Announcement(
            start=request.start,
            link=request.link,
            sizes=_with_gaps(request.sizes),
            angles=_with_gaps(request.angles) or None,
            times_s=list(request.times_s) or None,
        )
        return await broker.announce(request.run_id, body)

    async def describe(request: device_pb2.DescribeRequest) -> device_pb2.Description:
        return device_pb2.Description(
            name="bellroute emulator",
            emulated=True,
            measures_axes=True,
            epoch=broker.epoch,
            expiry_s=broker.settings.expiry_s,
        )

    return {
        broker_pb2.DESCRIPTOR.services_by_name["Broker"]: {
            "CreateRun": _control(create),
            "Announce": _control(announce),
            "GetRun": _control(lambda request: broker.get_run(request.run_id)),
            "EndRun": _control(lambda request: broker.end_run(request.run_id)),
            "Sync": Method(broker.sync, _CONTROL, own_side=True),
            "FetchPairs": Method(broker.fetch, _CONTROL, own_side=True),
        },
        device_pb2.DESCRIPTOR.services_by_name["Device"]: {
            "Describe": Method(describe, _CONTROL, own_side=True),
            "Measure": Method(broker.measure, _CONTROL, own_side=True),
        },
    }


def _authoriser(settings: BrokerSettings, fleet: Fleet) -> Authoriser:
    create = settings.create_tokens
    sources = [
        (settings.control_token, settings.control_token_file),
        (settings.token_a, settings.token_a_file),
        (settings.token_b, settings.token_b_file),
        *zip_longest(listed(settings.more_tokens), map(Path, listed(settings.more_token_files))),
    ]
    tokens = [read_token(value, file, create=create) for value, file in sources]
    roles, given = ("control", *fleet.sides), [token for token in tokens if token]
    if given and not (given == tokens[: len(roles)] and len(set(given)) == len(roles)):
        count = "three" if len(roles) == 3 else len(roles)
        names = f"{', '.join(roles[:-1])} and {roles[-1]}"
        raise InputError(f"give the broker {count} different tokens ({names}), or none")
    return Authoriser(**dict(zip(roles, tokens, strict=False)))


async def run(
    settings: BrokerSettings, standing: Mapping[str, RunSpec], game: GameStrategy | None = None
) -> None:
    auth = _authoriser(settings, fleet_of(standing))
    await host(Broker(settings, standing, game), _routes, _methods, auth, settings)
