"""The options that describe a link."""

from typing import Annotated, Any

import typer

from bellroute.errors import InputError
from bellroute.quantum.link import Link
from bellroute.quantum.link_files import READERS, find_link
from bellroute.quantum.presets import PRESETS


def _option(text: str, default: str | bool = False, metavar: str | None = None) -> Any:
    return typer.Option(help=text, rich_help_panel="Link", show_default=default, metavar=metavar)


def _chances(text: str, option: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        flag = option.replace("_", "-")
        raise InputError(
            f"{flag} must be two chances, as in 0.01,0.03, not {text!r}", option
        ) from None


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
    fidelity: Annotated[float | None, _option("Fidelity of a fresh pair.", "1")] = None,
    noise: Annotated[
        str | None,
        _option("How a fidelity is meant: werner (white noise), dephasing or damping.", "werner"),
    ] = None,
    state: Annotated[
        str | None,
        _option(
            "A fresh pair's density matrix in the basis 00, 01, 10, 11, with router A's qubit "
            "first: .npy, text, or JSON with real and imag.",
            metavar="FILE",
        ),
    ] = None,
    counts: Annotated[
        str | None,
        _option(
            "A CHSH test of the link: CSV of setting_a, setting_b, outcome_a, outcome_b, and "
            "count unless a row is one trial.",
            metavar="FILE",
        ),
    ] = None,
    pair_log: Annotated[
        str | None,
        _option("Delivered pairs to replay: CSV of time_s and fidelity.", metavar="FILE"),
    ] = None,
    availability: Annotated[
        float | None, _option("Share of pair indexes that have a pair.", "1")
    ] = None,
    readout_error: Annotated[
        float | None, _option("Chance that an outcome is read wrongly.", "0")
    ] = None,
    readout_error_a: Annotated[
        str | None, _option("Router A's chances of reading 0 as 1, and 1 as 0.", metavar="P01,P10")
    ] = None,
    readout_error_b: Annotated[
        str | None, _option("Router B's chances of reading 0 as 1, and 1 as 0.", metavar="P01,P10")
    ] = None,
    pair_rate_hz: Annotated[float | None, _option("Heralded pairs a second.", "inf")] = None,
    fibre_km: Annotated[
        float | None, _option("Fibre between the routers, which delays each herald.", "0")
    ] = None,
    memory_slots: Annotated[int | None, _option("Pairs that can wait to be used.", "1")] = None,
    coherence_ms: Annotated[
        float | None,
        _option("Time in which white noise shrinks a correlation by a factor e.", "inf"),
    ] = None,
    t1_ms: Annotated[float | None, _option("Relaxation time of each memory qubit.", "inf")] = None,
    t2_ms: Annotated[float | None, _option("Dephasing time of each memory qubit.", "2 T1")] = None,
    cutoff_ms: Annotated[float | None, _option("Age at which a pair is discarded.", "inf")] = None,
) -> Link:
    """The link that these options describe."""
    given: dict[str, Any] = {name: value for name, value in locals().items() if value is not None}
    base = find_link(given.pop("link")) if "link" in given else Link()
    for name, value in given.items():
        if name in READERS:
            given[name] = READERS[name](value)
        elif name.startswith("readout_error_"):
            given[name] = _chances(value, name)
    return base.changed(**given)
