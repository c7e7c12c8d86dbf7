"""A link in plain words."""

from bellroute.quantum.link import Link


def describe_hardware(link: Link) -> str:
    """Everything about a link but its fidelity and rate."""
    slots = link.memory_slots
    parts = [
        f"{slots} memory slot{'s' * (slots > 1)}",
        f"coherence time {link.coherence_ms:g} ms" if link.coherence_ms else "no decoherence",
        f"cutoff {link.cutoff_ms:g} ms" if link.cutoff_ms else "",
        f"{link.fibre_km:g} km of fibre" if link.fibre_km else "",
        f"readout error {link.readout_error:g}" if link.readout_error else "",
        f"availability {link.availability:g}" if link.availability < 1 else "",
    ]
    return ", ".join(filter(None, parts))


def describe_link(link: Link) -> str:
    """The whole link."""
    rate = link.pair_rate_hz
    supply = "no limit on the pair rate" if rate is None else f"{rate:,g} pairs/s"
    return f"fidelity {link.fidelity:g}, {supply}, {describe_hardware(link)}"
