"""The options that describe a link."""

from typing import Annotated, Any

import typer

from bellroute.link import Link


def _option(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Link")


def link_options(
    fidelity: Annotated[float, _option("Werner fidelity of a fresh pair.")] = 1.0,
    availability: Annotated[float, _option("Share of pair indexes that have a pair.")] = 1.0,
    readout_error: Annotated[float, _option("Chance that an outcome is read wrongly.")] = 0.0,
) -> Link:
    """The link that these options describe."""
    return Link(fidelity, availability, readout_error)
