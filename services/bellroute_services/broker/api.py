"""The broker's HTTP and gRPC APIs."""

import math
from collections.abc import Iterable, Mapping
from itertools import zip_longest
from pathlib import Path

from pydantic import TypeAdapter
from pydantic_core import to_json

from bellroute.errors import InputError
from bellroute.experiment.runs import RunSpec
from bellroute.model.fleet import Fleet
from bellroute.quantum.pair_log import MAX_PACKED_BYTES
from bellroute_proto.v1 import broker_pb2, device_pb2
from bellroute_services.broker.core import Broker, fleet_of
from bellroute_services.broker.models import Announcement, CreateRun, RunInfo
from bellroute_services.broker.settings import BrokerSettings
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.grpc_api import Method, Methods, router_of
from bellroute_services.serving.host import host
from bellroute_services.serving.http_api import Route
from bellroute_services.serving.settings import listed
from bellroute_services.serving.tokens import Authoriser, read_token

_CONTROL = ("control",)
_SPEC = TypeAdapter(RunSpec)
# Room for the largest spec, however it is indented.
_MAX_CREATE_BYTES = (64 << 10) + MAX_PACKED_BYTES
_MAX_SPEC_JSON_BYTES = 900 << 10


def _routes(broker: Broker) -> list[Route]:
    async def create_run(body: CreateRun) -> RunInfo:
        """Open a run."""
        return broker.create(body)

    async def list_runs() -> list[str]:
        """The ids of the open runs."""
        return broker.run_ids()

    async def get_run(run_id: str) -> RunInfo:
        """Inspect a run."""
        return broker.inspect(run_id)

    async def announce(run_id: str, body: Announcement) -> RunInfo:
        """Announce router A's next sizes to a `stream` run."""
        return broker.announce(run_id, body)

    async def end_run(run_id: str) -> RunInfo:
        """End a run and free its pairs."""
        return broker.end(run_id)

    return [
        Route("POST", "/v1/runs", create_run, _CONTROL, status=201, max_bytes=_MAX_CREATE_BYTES),
        Route("GET", "/v1/runs", list_runs, _CONTROL),
        Route("GET", "/v1/runs/{run_id}", get_run, _CONTROL),
        Route("DELETE", "/v1/runs/{run_id}", end_run, _CONTROL),
        Route("POST", "/v1/runs/{run_id}/sizes", announce, _CONTROL),
    ]


def _info(info: RunInfo) -> broker_pb2.RunInfo:
    return broker_pb2.RunInfo(
        spec_json=to_json(info.spec).decode(), **info.model_dump(exclude={"spec"})
    )


def _with_gaps(values: Iterable[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]


def _methods(broker: Broker) -> Methods:
    async def create(request: broker_pb2.CreateRunRequest) -> broker_pb2.RunInfo:
        seed = request.seed if request.HasField("seed") else None
        if len(request.spec_json) > _MAX_SPEC_JSON_BYTES:
            detail = f"spec_json may be at most {_MAX_SPEC_JSON_BYTES} bytes: HTTP takes more"
            raise ServiceError("too_large", detail)
        spec = _SPEC.validate_json(request.spec_json, strict=True)
        return _info(broker.create(CreateRun(spec=spec, seed=seed, run_id=request.run_id or None)))

    async def announce(request: broker_pb2.AnnounceRequest) -> broker_pb2.RunInfo:
        sizes, angles = _with_gaps(request.sizes), _with_gaps(request.angles) or None
        body = Announcement(
            start=request.start,
            link=request.link,
            sizes=sizes,
            angles=angles,
            times_s=list(request.times_s) or None,
        )
        return _info(broker.announce(request.run_id, body))

    async def get(request: broker_pb2.RunName) -> broker_pb2.RunInfo:
        return _info(broker.inspect(request.run_id))

    async def end(request: broker_pb2.RunName) -> broker_pb2.RunInfo:
        return _info(broker.end(request.run_id))

    async def sync(request: broker_pb2.SyncRequest) -> broker_pb2.SyncReply:
        return broker.sync(router_of(request), request)

    async def fetch(request: broker_pb2.FetchRequest) -> broker_pb2.PairChunk:
        return broker.fetch(router_of(request), request.run_id, request.start, request.key)

    async def describe(request: device_pb2.DescribeRequest) -> device_pb2.Description:
        return device_pb2.Description(
            name="bellroute emulator",
            emulated=True,
            measures_axes=True,
            epoch=broker.epoch,
            expiry_s=broker.settings.expiry_s,
        )

    async def measure(request: device_pb2.MeasureRequest) -> device_pb2.MeasureReply:
        readings = await broker.measure(router_of(request), request.halves)
        return device_pb2.MeasureReply(readings=readings)

    return {
        broker_pb2.DESCRIPTOR.services_by_name["Broker"]: {
            "CreateRun": Method(create, _CONTROL),
            "Announce": Method(announce, _CONTROL),
            "GetRun": Method(get, _CONTROL),
            "EndRun": Method(end, _CONTROL),
            "Sync": Method(sync, _CONTROL, own_side=True),
            "FetchPairs": Method(fetch, _CONTROL, own_side=True),
        },
        device_pb2.DESCRIPTOR.services_by_name["Device"]: {
            "Describe": Method(describe, _CONTROL, own_side=True),
            "Measure": Method(measure, _CONTROL, own_side=True),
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


def run(settings: BrokerSettings, standing: Mapping[str, RunSpec]) -> None:
    """Run the broker in this process."""
    auth = _authoriser(settings, fleet_of(standing))
    host(lambda: Broker(settings, standing), _routes, _methods, auth, settings)
