"""What a frontier shows, in plain words."""

from bellroute.studies.frontier.curves import Advantage, Curves, OperatingPoint
from bellroute.studies.frontier.rivals import Rivals, delay_at_wait

_CLASS = "classical policies that are balanced by a fresh fair coin for every pair"


def _headline(solved: Curves, advantage: Advantage | None) -> str:
    if advantage is None:
        return f"Entanglement has no certified advantage here, at any split, over {_CLASS}."
    ranges = " and ".join(f"{low:.3f} to {high:.3f}" for low, high in advantage.regions)
    share = advantage.gain / solved.at("classical", advantage.split).wait
    return (
        f"At splits from {ranges}, entanglement certainly waits less at equal throughput than all "
        f"{_CLASS}. The gain is largest at split {advantage.split:.2f}: {advantage.gain:.4f} mean "
        f"service times, or {share:.1%} of the classical wait."
    )


def _beats(rival: OperatingPoint, entangled: OperatingPoint) -> bool:
    throughput = round(rival.throughput - (rival.throughput_margin or 0), 9)
    waits_less = rival.wait + (rival.wait_margin or 0) < entangled.wait * (1 - 1e-9)
    return waits_less and throughput >= round(entangled.throughput, 9)


def _against(rivals: Rivals, entangled: OperatingPoint) -> str:
    better = [
        min(winners, key=lambda point: point.wait)
        for name, points in rivals.items()
        if not name.startswith("entangled-memory")
        and (winners := [point for point in points if _beats(point, entangled)])
    ]
    opening = (
        f"At split {entangled.split:g}, entangled waits {entangled.wait:#.3g} with throughput "
        f"{entangled.throughput:.3f}."
    )
    if not better:
        return f"{opening} No rival compared clearly waits less with as much throughput."
    names = ", ".join(f"{point.policy} ({point.wait:#.3g})" for point in better)
    return f"{opening} Outside that class, these wait less with as much throughput: {names}."


def _with_memory(rivals: Rivals, entangled: OperatingPoint) -> tuple[str, ...]:
    """What pairs add to the table, at the first throughput tuned for past the entangled one."""
    plain = {point.policy: point for point in rivals.get("local-memory", ())}
    for ours in rivals.get("entangled-memory", ()):
        theirs = plain.get(ours.policy.replace("entangled", "local"))
        if theirs and ours.throughput >= entangled.throughput and ours.wait < theirs.wait:
            return (
                f"With pairs too, {ours.policy} waits {ours.wait:.3g} at throughput "
                f"{ours.throughput:.3f}, against {theirs.wait:.3g} at {theirs.throughput:.3f} for "
                f"{theirs.policy}. Both tables come from a search, so neither is a bound.",
            )
    return ()


def _staleness(stale: tuple[OperatingPoint, ...], entangled: OperatingPoint) -> str:
    delay = delay_at_wait(stale, entangled.wait)
    opening = (
        "stale-least-work, which needs the queues' state, waits less than entangled does there"
    )
    if delay is None:
        return f"{opening} at every delay tried, up to {stale[-1].policy.partition(':')[2]}."
    if delay == 0:
        return f"{opening} at no delay."
    return f"{opening} until the state is about {delay:.1f} mean service times old."


def describe(
    solved: Curves, advantage: Advantage | None, rivals: Rivals, split: float, *, doubtful: bool
) -> tuple[str, ...]:
    """The advantage, and how the rivals compare with the entangled policy at this split.

    A `doubtful` simulation reads low, and would flatter its rivals beside the exact figures.
    """
    headline, entangled = _headline(solved, advantage), solved.at("entangled", split)
    if not rivals:
        return headline, "The rivals are left out. Simple rules outside that class often do better."
    if doubtful:
        exact = {name: points for name, points in rivals.items() if points[0].wait_margin is None}
        caution = "The simulated rivals are left out of that comparison: their waits may read low."
        return headline, _against(exact, entangled), caution
    sentences = headline, _against(rivals, entangled), *_with_memory(rivals, entangled)
    stale = rivals.get("stale-least-work")
    return (*sentences, _staleness(stale, entangled)) if stale else sentences
