"""The words that reports and the console share: for a run, and for a link."""

from bellroute.experiment.settings import Settings
from bellroute.quantum.link import Link
from bellroute.quantum.presets import Preset
from bellroute.reports.numbers import interval
from bellroute.reports.parts import Tone
from bellroute.stats.result import PolicyResult, Result, Verdict

_VERDICTS: dict[Verdict, tuple[str, Tone]] = {
    "advantage": ("Advantage over the balanced classical policy", "good"),
    "disadvantage": ("Entangled did worse", "bad"),
    "not resolved": ("Gain not resolved", "warn"),
    "control": ("Control: no entanglement took part", "plain"),
    "not compared": ("No comparison", "plain"),
    "invalid": ("Invalid run", "bad"),
}

NEEDS = "A router needs to know nothing, sizes, replies to its own jobs, or messages from others."
BALANCED = "classical policies that are balanced by a fresh fair coin for every pair"
UNTRUSTED = "No winner is named: the run saw too little of the heavy tail to be trusted."


def verdict(result: Result, *, if_valid: bool = False) -> tuple[str, Tone]:
    """The verdict as a heading, and its tone. A run with faults never looks like a clean one."""
    found = result.verdict_if_valid if if_valid else result.verdict
    heading, tone = _VERDICTS[found]
    if found == "advantage" and "classical" in result.config.unsolved:
        heading, tone = "Advantage over the strategy file's classical rule", "warn"
    if found == "advantage" and result.rival == result.config.rival:
        heading = "Advantage over the strongest classical rival"
    if found == "not compared" and len(result.policies) > 1:
        heading = "Waits and throughput"
    if result.faults and tone != "bad":
        return f"{heading}, with faults", "warn"
    return heading, tone


def pairing(settings: Settings) -> str:
    """The pairing that applied, as `--pairing` takes it."""
    if settings.clock_ratio is None:
        return "paired" if settings.paired else "no pairing"
    return f"clock:{settings.clock_ratio:g}"


def setting(result: Result) -> list[str]:
    """What was run, in a few short phrases."""
    settings, trace = result.config.settings, result.config.trace
    live = f"real requests over {'gRPC' if result.transport == 'grpc' else 'HTTP'}"
    return [
        "model time" if result.kind == "simulate" else live if result.transport else "real time",
        *([] if settings.fleet.two_by_two else [str(settings.fleet)]),
        f"load {settings.load:g}",
        f"target split {settings.split:.4g}",
        *["short jobs first"] * (settings.turns == "short-first"),
        f"sizes from {trace.name}" if trace else f"{settings.sizes} sizes",
        f"{settings.arrivals} arrivals ({pairing(settings)})",
        "emulated pairs" if result.pairs_from == "emulated" else f"pairs from {result.pairs_from}",
        f"seed {settings.seed}",
    ]


def workload(settings: Settings, trace: str | None) -> str:
    """What a study of a link assumed of the requests."""
    return (
        f"Load {settings.load:g}, split {settings.split:g}, sizes {trace or settings.sizes}, "
        f"mean service time {settings.unit_s * 1000:g} ms"
    )


def main_figures(name: str, policy: PolicyResult) -> str:
    """A policy's wait, split and throughput on one line."""
    figures = {"wait": policy.wait, "split": policy.split, "throughput": policy.throughput}
    shown = ", ".join(f"{key} {interval(each)}" for key, each in figures.items() if each)
    return f"{name}: {policy.unstable or shown or 'nothing was measured'}"


def describe_hardware(link: Link) -> str:
    """Everything about a link but its fidelity and rate."""
    slots = link.memory_slots
    lifetimes = {"coherence time": link.coherence_ms, "T1": link.t1_ms, "T2": link.t2_ms}
    readout = f"readout error {link.readout_error:g}" if link.readout_error else ""
    if link.readout_error_a or link.readout_error_b:
        a, b = (f"{zero:g} and {one:g}" for zero, one in link.readout)
        readout = f"readout errors {a} at A, {b} at B"
    parts = [
        "the best state" if link.best_state else link.noise_name,
        f"{slots} memory slot{'s' * (slots > 1)}",
        ", ".join(f"{name} {ms:g} ms" for name, ms in lifetimes.items() if ms) or "no decoherence",
        f"cutoff {link.cutoff_ms:g} ms" if link.cutoff_ms else "",
        f"{link.fibre_km:g} km of fibre" if link.fibre_km else "",
        readout,
        f"availability {link.availability:g}" if link.availability < 1 else "",
        "detection efficiency {:g} at A and {:g} at B".format(*link.efficiencies) * link.lossy,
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
