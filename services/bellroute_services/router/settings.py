"""A router's settings."""

from pathlib import Path

from pydantic import Field, FilePath

from bellroute.errors import InputError, require
from bellroute.model.fleet import Fleet
from bellroute_proto.addresses import GRPC_OFFSET, http_ports
from bellroute_services.serving.settings import (
    Address,
    Addresses,
    RoutingSettings,
    Seconds,
    TokenText,
    listed,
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
