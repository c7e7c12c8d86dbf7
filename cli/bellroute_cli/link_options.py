"""The options that describe a link."""

from dataclasses import replace
from typing import Annotated, Any

import typer

from bellroute.quantum.link import Link
from bellroute.quantum.link_files import find_link
from bellroute.quantum.presets import PRESETS


def _option(text: str, default: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Link", show_default=default)


def link_options(
    link: Annotated[
        str | None,
        typer.Option(
            "--link",
            metavar="NAME|FILE",
            help=f"A TOML file or a preset: {', '.join(PRESETS)}. Other link options override it.",
            rich_help_panel="Link",
        ),
    ] = None,
    fidelity: Annotated[float | None, _option("Werner fidelity of a fresh pair.", "1")] = None,
    availability: Annotated[
        float | None, _option("Share of pair indexes that have a pair.", "1")
    ] = None,
    readout_error: Annotated[
        float | None, _option("Chance that an outcome is read wrongly.", "0")
    ] = None,
    pair_rate_hz: Annotated[float | None, _option("Heralded pairs a second.", "inf")] = None,
    fibre_km: Annotated[
        float | None, _option("Fibre between the routers, which delays each herald.", "0")
    ] = None,
    memory_slots: Annotated[int | None, _option("Pairs that can wait to be used.", "1")] = None,
    coherence_ms: Annotated[
        float | None, _option("Time in which a pair's correlation falls by a factor e.", "inf")
    ] = None,
    cutoff_ms: Annotated[float | None, _option("Age at which a pair is discarded.", "inf")] = None,
) -> Link:
    """The link that these options describe."""
    given: dict[str, Any] = {
        "fidelity": fidelity,
        "availability": availability,
        "readout_error": readout_error,
        "pair_rate_hz": pair_rate_hz,
        "fibre_km": fibre_km,
        "memory_slots": memory_slots,
        "coherence_ms": coherence_ms,
        "cutoff_ms": cutoff_ms,
    }
    base = Link() if link is None else find_link(link)
    return replace(base, **{name: value for name, value in given.items() if value is not None})
