"""The settings that every service has. Each is a flag and a `BELLROUTE_*` variable."""

import ssl
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, FilePath, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from bellroute_services.serving.tokens import read_token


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
