"""The services' settings. Each is a flag and a `BELLROUTE_*` variable."""

import ssl
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, FilePath, HttpUrl, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from bellroute.errors import InputError, require
from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS, Settings
from bellroute.model.baseline import FORMS
from bellroute.model.fleet import Fleet
from bellroute_proto.addresses import GRPC_OFFSET, http_ports
from bellroute_services.serving.access import read_token


def _address(text: str) -> str:
    host, _, port = text.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError(f"{text!r} is not a gRPC address of the form host:port")
    return text


def _no_passphrase() -> str:
    # OpenSSL would otherwise wait for someone to type it.
    raise ValueError("--tls-key has a passphrase: give a key without one")


def listed(text: str) -> list[str]:
    """The items of a setting that has commas between them."""
    return [item.strip() for item in text.split(",")] if text.strip() else []


Address = Annotated[str, AfterValidator(_address)]
Addresses = Annotated[str, AfterValidator(lambda text: ",".join(map(_address, listed(text))))]
Port = Annotated[int, Field(ge=0, le=65535)]
Seconds = Annotated[float, Field(gt=0, le=1e6)]
TokenText = Annotated[str, Field(pattern=r"^[!-~]+$")]


class ServiceSettings(BaseSettings):
    """Where and how a service listens."""

    model_config = SettingsConfigDict(
        env_prefix="BELLROUTE_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    host: str = Field("127.0.0.1", description="The address to listen on.")
    http_port: Port | None = Field(None, description="0 takes a free port.")
    grpc_port: Port | None = Field(None, description="0 takes a free port.")
    allow_host: str = Field("", description="Further names by which it is called, with commas.")
    max_connections: int = Field(12_000, ge=1, description="The most connections to each port.")
    tls_cert: FilePath | None = Field(None, description="Serve both protocols under TLS.")
    tls_key: FilePath | None = Field(None, description="The key of --tls-cert.")
    drain_s: Seconds = Field(20.0, description="How long to finish accepted jobs after SIGTERM.")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="debug logs every request."
    )
    exit_on_eof: bool = Field(False, description="Stop when standard input closes.")

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise ValueError("--tls-cert and --tls-key go together")
        try:
            if self.tls_cert is not None:
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
                context.load_cert_chain(self.tls_cert, self.tls_key, _no_passphrase)
        except OSError as error:
            raise ValueError(f"cannot use --tls-cert with --tls-key: {error}") from error
        return self


class RoutingSettings(ServiceSettings):
    """The settings of a service that takes jobs."""

    route_token: TokenText | None = Field(None, description="Required of whoever sends a job.")
    route_token_file: Path | None = Field(None, description="A file that holds --route-token.")
    job_token: TokenText | None = Field(
        None, description="Required of routers by servers. Unset, the route token."
    )
    job_token_file: Path | None = Field(None, description="A file that holds --job-token.")
    max_service_s: Seconds = Field(
        300.0, description="The longest service time accepted. Unset, at least 1,000 mean jobs."
    )

    def tokens(self) -> dict[str, str | None]:
        """The token of each role: `route` for clients, and `job` for routers towards servers."""
        route = read_token(self.route_token, self.route_token_file)
        return {"route": route, "job": read_token(self.job_token, self.job_token_file) or route}

    def scaled(self, name: str, floor_s: float) -> float:
        """A limit in seconds: as given, or else its default or `floor_s`, whichever is longer."""
        value: float = getattr(self, name)
        return value if name in self.model_fields_set else max(value, floor_s)


class BrokerSettings(ServiceSettings):
    """Who may call the broker, and how much it holds."""

    control_token: TokenText | None = Field(None, description="The token that allows every call.")
    control_token_file: Path | None = Field(None, description="A file that holds it.")
    token_a: TokenText | None = Field(None, description="The token for router A's calls.")
    token_a_file: Path | None = Field(None, description="A file that holds it.")
    token_b: TokenText | None = Field(None, description="The token for router B's calls.")
    token_b_file: Path | None = Field(None, description="A file that holds it.")
    more_tokens: str = Field(
        "", pattern=r"^[!-~]*$", description="The tokens of routers C, D and so on, with commas."
    )
    more_token_files: str = Field("", description="Files that hold them, with commas.")
    create_tokens: bool = Field(False, description="Fill missing token files with random tokens.")
    max_runs: int = Field(64, ge=1, le=256, description="The most runs open at once.")
    run_idle_s: Seconds = Field(3600.0, description="A run that is unused for this long ends.")
    expiry_s: Seconds = Field(
        30.0, description="How long a half lasts once its partner is measured."
    )


class RouterSettings(RoutingSettings):
    """The services that a router calls, and how long it waits for them."""

    side: str = Field("a", description="Which router this is: a, b, c and so on.")
    server_0: Address = Field("127.0.0.1:9710", description="Server 0's gRPC address.")
    server_1: Address = Field("127.0.0.1:9711", description="Server 1's gRPC address.")
    more_servers: Addresses = Field(
        "", description="Those of servers 2 and up, with commas. Unset, 127.0.0.1:9712 and up."
    )
    broker: Address = Field("127.0.0.1:9700", description="The broker's gRPC address.")
    broker_token: TokenText | None = Field(None, description="This side's token for the broker.")
    broker_token_file: Path | None = Field(None, description="A file that holds it.")
    device: Address | None = Field(None, description="A device to measure on, not the broker.")
    device_token: TokenText | None = Field(None, description="The token for --device.")
    device_token_file: Path | None = Field(None, description="A file that holds it.")
    measure_deadline_ms: Seconds = Field(
        100.0, description="Fall back if a measurement takes longer."
    )
    require_device: bool = Field(False, description="Be ready only while the device answers.")
    test_share: float = Field(
        0.0, ge=0, le=0.5, description="Share of the standing clock's pairs spent on a Bell test."
    )
    tls_ca: FilePath | None = Field(None, description="Call services over TLS, trusting this CA.")
    allow_policy: str = Field("", description="module:Class names that runs may use, with commas.")
    max_in_flight: int = Field(10_000, ge=1, description="The most requests held at once.")
    max_buffer_s: Seconds = Field(
        60.0, description="The longest wait for a clock tick. Unset, at least 100 ticks."
    )
    state_dir: Path | None = Field(
        None,
        description="Where request ids outlive a restart. Unset, under $XDG_STATE_HOME/bellroute.",
    )
    server_silence_s: Seconds = Field(
        1.0, description="Divert jobs from a server silent this long."
    )
    server_give_up_s: Seconds = Field(
        10.0, description="Fail the jobs of a server silent this long."
    )

    def number_in(self, fleet: Fleet) -> int:
        """0 for router A, 1 for router B, and so on."""
        rule = f"{' or '.join(fleet.sides)} with --routers {fleet.routers}"
        require(self.side in fleet.sides, "side", rule, self.side)
        return fleet.sides.index(self.side)

    def servers_in(self, fleet: Fleet) -> list[str]:
        """Each server's gRPC address."""
        ports = http_ports(fleet)
        usual = [f"127.0.0.1:{ports[name] + GRPC_OFFSET}" for name in fleet.server_names[2:]]
        more = listed(self.more_servers) or usual
        if len(more) != len(usual):
            raise InputError(
                f"--more-servers lists {len(more)} and --servers is {fleet.servers}: give an "
                "address for each server after the first two",
                "more_servers",
            )
        return [self.server_0, self.server_1, *more][: fleet.servers]


class ServerSettings(RoutingSettings):
    """What a server serves, and what it does meanwhile."""

    index: int = Field(0, ge=0, description="Which server this is, from 0.")
    max_queue: int = Field(10_000, ge=1, description="The most jobs held, waiting or in service.")
    baseline: str = Field(Settings.baseline, description=f"{FORMS}.")
    warmup_rate: float = Field(
        Settings.warmup_rate, description="The warm-up rate, in model units."
    )
    mean_service_ms: float = Field(
        DEFAULT_MEAN_SERVICE_MS, gt=0, le=1e9, description="The real length of size 1."
    )
    baseline_command: str | None = Field(None, description="A program to run while idle.")
    upstream: HttpUrl | None = Field(None, description="A backend to POST each payload to.")
    upstream_timeout_s: Seconds = Field(
        60.0, description="How long the backend may take. Unset, at least 100 mean jobs."
    )
    upstream_connect_s: Seconds = Field(
        3.0, description="How long a connection or a check may take."
    )
    upstream_check: str | None = Field(
        None,
        pattern=r"^/([^/].*)?$",
        description="A path, such as /health, whose GET gives a status below 400 while it is up.",
    )
