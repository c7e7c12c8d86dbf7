"""A Bell test's result in plain words."""

from collections.abc import Iterator

from bellroute.quantum import chsh
from bellroute.reports.numbers import count, interval, number, percent
from bellroute.stats.game import BellResult

_MARKS = {True: "passed", False: "FAILED", None: "not checked"}


def verdict(result: BellResult) -> str:
    """What the estimate says of the classical limit."""
    value = result.chsh
    if value is None:
        return (
            "No round had a pair at both ends, so there is no CHSH value. On a slow link, give a "
            "longer --tick-ms or more --pairs."
        )
    if not result.valid:
        return "A check failed, so this value shows nothing."
    if result.source == "blind":
        return "Shared randomness cannot pass the classical limit of 2: any excess is chance."
    if value.low is not None and value.low > chsh.CLASSICAL_LIMIT:
        caveat = ", by way of the emulator's back channel" if result.emulated else ""
        return f"Above the classical limit of 2{caveat}."
    if value.high is not None and value.high < chsh.CLASSICAL_LIMIT:
        return "Below the classical limit of 2."
    return "Not resolved from the classical limit of 2."


def lines(result: BellResult) -> Iterator[str]:
    if result.chsh is not None:
        yield f"CHSH: {interval(result.chsh)}"
    yield verdict(result)
    if result.valid and result.chsh is not None and result.chsh.mean > chsh.QUANTUM_LIMIT:
        yield "No source can pass 2√2 = 2.828 on average, but an estimate can by chance."
    if result.expected_chsh is not None:
        yield f"Expected of this link: {number(result.expected_chsh)}"
    if result.detected and min(result.detected) < 1:
        a, b = (percent(share, 2) for share in result.detected)
        yield f"Detected: {a} of halves at A and {b} at B. S counts no detection as +1."
        if result.coincidence_chsh:
            yield (
                f"Coincidences alone give {interval(result.coincidence_chsh)}, which assumes "
                "fair sampling. A router must act on every round."
            )
    # A device chooses its own name, which must not be able to drive the terminal.
    name = "".join(letter if letter.isprintable() else "?" for letter in result.answered_by)
    yield f"Answered by: {name} ({f'emulated, {result.source}' if result.emulated else 'a device'})"
    if result.back_channel is not None:
        yield f"Back channel: {result.back_channel}"
    share = result.expected_no_pair_share
    expected = "" if share is None else f" ({percent(share, 2)} expected)"
    yield (
        f"Rounds: {count(result.rounds)}, of which {count(result.measured)} were measured at both "
        f"ends and {percent(result.no_pair_share, 2)} had no pair{expected}"
    )
    lost = result.rounds - result.measured - round(result.no_pair_share * result.rounds)
    if lost:
        yield f"Lost: {count(lost)}, to a half that had expired, was not ready or was not valid"
    if result.fidelity is not None:
        yield f"Mean fidelity, as reported with the pairs: {number(result.fidelity, 4)}"
    for check in result.checks:
        yield f"  {_MARKS[check.passed]:<11}  {check.name}: {check.detail}"
