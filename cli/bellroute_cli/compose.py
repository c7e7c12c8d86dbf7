"""`bellroute compose`."""

from pathlib import Path
from typing import Annotated

import typer
from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

from bellroute.errors import InputError
from bellroute.model.fleet import Fleet
from bellroute.versioned import read_bytes, write_text
from bellroute_cli.groups import flags, options
from bellroute_proto.addresses import GRPC_OFFSET, check_live, http_ports


def compose_file(fleet: Fleet) -> str:
    """A fleet's Compose file. That of the default fleet is the checkout's docker-compose.yml."""
    environment = Environment(
        loader=PackageLoader("bellroute_cli"),
        autoescape=select_autoescape(),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template("docker-compose.yml.j2").render(
        fleet=check_live(fleet),
        flags="".join(f" {word}" for word in fleet.flags),
        ports=http_ports(fleet),
        grpc=GRPC_OFFSET,
    )


@options("fleet", flags(Fleet, into=Fleet))
def command(
    fleet: Fleet,
    out: Annotated[
        Path | None,
        typer.Option(help="The file, in the checkout's root.", show_default="standard output"),
    ] = None,
) -> None:
    """Write a Docker Compose file for a fleet, with each router on a network of its own."""
    text = compose_file(fleet)
    if out is None:
        print(text, end="")
    elif (file := out.expanduser()).is_file() and read_bytes(file) != text.encode():
        raise InputError(f"{out} exists and differs: move it away, or use another name", "out")
    else:
        write_text(out, text)
