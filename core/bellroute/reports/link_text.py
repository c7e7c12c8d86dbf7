"""A link in plain words."""

from bellroute.quantum.link import Link
from bellroute.quantum.presets import Preset


def describe_hardware(link: Link) -> str:
    """Everything about a link but its fidelity and rate."""
    slots = link.memory_slots
    lifetimes = {"coherence time": link.coherence_ms, "T1": link.t1_ms, "T2": link.t2_ms}
    readout = f"readout error {link.readout_error:g}" if link.readout_error else ""
    if link.readout_error_a or link.readout_error_b:
        a, b = (f"{zero:g} and {one:g}" for zero, one in link.readout)
        readout = f"readout errors {a} at A, {b} at B"
    parts = [
        link.noise_name,
        f"{slots} memory slot{'s' * (slots > 1)}",
        ", ".join(f"{name} {ms:g} ms" for name, ms in lifetimes.items() if ms) or "no decoherence",
        f"cutoff {link.cutoff_ms:g} ms" if link.cutoff_ms else "",
        f"{link.fibre_km:g} km of fibre" if link.fibre_km else "",
        readout,
        f"availability {link.availability:g}" if link.availability < 1 else "",
    ]
    return ", ".join(filter(None, parts))


def describe_link(link: Link) -> str:
    rate, log = link.rate_hz, link.pair_log
    supply = "no limit on the pair rate" if rate is None else f"{rate:,g} pairs/s"
    logged = f"a log of {len(log.fidelities):,} pairs with mean " if log else ""
    fidelity = log.fidelities.mean() if log else link.fidelity
    return f"{logged}fidelity {fidelity:g}, {supply}, {describe_hardware(link)}"


def provenance(preset: Preset) -> str:
    """A published link's source, and how far each figure can be trusted."""
    parts = (
        ("Checked against the authors' text", preset.checked),
        ("Second-hand", preset.unchecked),
        ("Assumed", preset.assumed),
    )
    return f"{preset.source}." + "".join(f" {head}: {text}." for head, text in parts if text)
