"""The conformance checks. docs/hardware.md states the contract that they hold a source to."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from bellroute.arrays import Bools
from bellroute.quantum.bell import STATES
from bellroute.stats.game import Check
from bellroute_loadgen.bell.ends import Evidence, Readings, scores
from bellroute_proto.v1.device_pb2 import Reading

# The chance that one comparison fails a sound source. A test makes about 50.
_FALSE_ALARM = 1e-7
# With fewer rounds than this, not even a stuck outcome would fail.
_MIN_ROUNDS = 100
_SETTINGS = tuple(itertools.product((0, 1), repeat=2))
_Outcome = tuple[bool | None, str]


def _unlikely(hits: Bools, low: float, high: float) -> bool:
    """Whether these trials rule out a chance between `low` and `high`, by the binomial tails."""
    tails = special.bdtr([hits.sum(), (~hits).sum()], len(hits), [low, 1 - high])
    return bool((tails < _FALSE_ALARM).any())


def _valid_readings(readings: Readings) -> _Outcome:
    bad = readings[~readings["valid"]]
    if not len(bad):
        return True, f"{readings.size:,} readings"
    states = {number: state for state, number in Reading.State.items()}
    state, outcome, _, bell_state, fidelity, *_ = bad[0].tolist()
    first = states.get(state, f"state {state}")
    if state == Reading.STATE_MEASURED:
        first = f"outcome {outcome}, Bell state {bell_state}, fidelity {fidelity:g}"
    return False, f"{len(bad):,} of {readings.size:,} are not; the first is {first}"


def _ends_agree(readings: Readings) -> _Outcome:
    a, b = readings
    both, none = readings["measured"].all(axis=0), readings["state"] == Reading.STATE_NO_PAIR
    faults = {
        "whether there is a pair": (readings["measured"] & none[::-1]).any(axis=0),
        "the herald": both & (a["herald"] != b["herald"]),
        "the Bell state": both & (a["bell_state"] != b["bell_state"]),
        # A router falls back below some fidelity, and both must do so together.
        "the fidelity": both & (np.abs(a["fidelity"] - b["fidelity"]) > 1e-9),
    }
    found = [f"{what} at {at.sum():,} of the indexes" for what, at in faults.items() if at.any()]
    if found:
        return False, f"they differ on {', and on '.join(found)}"
    return True, f"on the pair, or that there is none, at every index ({len(a):,})"


def _measured_once(readings: Readings, repeats: Readings) -> _Outcome:
    if again := repeats["measured"].sum():
        return False, f"{again:,} of {len(repeats):,} halves were measured again"
    for side in readings:
        heralds = side["herald"][side["measured"]]
        if shared := len(heralds) - len(np.unique(heralds)):
            return False, f"{shared:,} indexes got the herald of another index"
    if not len(repeats):
        return None, "no half was measured"
    return True, f"{len(repeats):,} repeats refused, and no herald served two indexes"


def _biases(rounds: Readings, bias: float) -> Iterator[str]:
    # Under random Bell states the correction hides a stuck outcome, and can itself carry a signal.
    views = {"outcome": "", "corrected": ", once corrected"}
    for view, side, both in itertools.product(views, (0, 1), (None, *_SETTINGS)):
        plus, when = rounds[side][view] > 0, ""
        if both:
            plus = plus[np.equal(rounds["setting"][[side, 1 - side]].T, both).all(axis=1)]
            when = f" at setting {both[0]} when the other's was {both[1]}"
        if _unlikely(plus, (1 - bias) / 2, (1 + bias) / 2):
            share = f"{plus.mean():.1%} of {len(plus):,} rounds"
            yield f"{'AB'[side]} read +1 in {share}{when}{views[view]}"


def _unfair_losses(rounds: Readings, efficiencies: Sequence[float] | None) -> Iterator[str]:
    """A device is held to its own mean rates, since it is told no efficiency."""
    seen, settings = rounds["detected"], rounds["setting"].T
    a, b = efficiencies or seen.sum(axis=1) / max(len(settings), 1)
    for (x, y), (side, rate) in itertools.product(_SETTINGS, enumerate((a, b))):
        if _unlikely(hits := seen[side, (settings == (x, y)).all(axis=1)], rate, rate):
            yield f"{'AB'[side]} detected {hits.mean():.1%} at settings {x}, {y}, not {rate:.1%}"
    if _unlikely(seen[0] & seen[1], a * b, a * b):
        yield "the ends' losses are not independent"


def _correlation(rounds: Readings, low: float, high: float) -> _Outcome:
    wanted = f"{low:.3f}" if math.isclose(low, high) else f"{low:.3f} to {high:.3f}"
    every = scores(rounds)
    parts = {f"for {name}": every[rounds[0]["bell_state"] == n] for n, name in enumerate(STATES)}
    faults = (
        f"S is {4 * part.mean():.3f} {which}, and should be {wanted}"
        for which, part in {"over all rounds": every, **parts}.items()
        # A round is won with probability ½ + S/8.
        if _unlikely(part > 0, 0.5 + low / 8, 0.5 + high / 8)
    )
    return _judged(rounds, faults, f"S fits {wanted}, over all rounds and for each Bell state")


def _judged(rounds: Readings, faults: Iterator[str], passed: str) -> _Outcome:
    """A statistical check fails at its first fault, and passes only on enough rounds."""
    if fault := next(faults, None):
        return False, fault
    enough = rounds.shape[1] >= _MIN_ROUNDS
    return (True, passed) if enough else (None, f"it needs {_MIN_ROUNDS} rounds with a pair")


def _expiry(late: Readings | str) -> _Outcome:
    if isinstance(late, str):
        return None, late
    if kept := int((late["state"] != Reading.STATE_EXPIRED).sum()):
        return False, f"{kept} of {len(late)} halves had not expired when they should"
    return True, f"{len(late)} halves expired after their partners were measured"


def conformance(
    evidence: Evidence,
    paired: Readings,
    allowed: tuple[float, float],
    bias: float,
    efficiencies: Sequence[float] | None,
) -> tuple[Check, ...]:
    """Every check. `efficiencies` are an emulated link's, and None for a device.

    Of the `paired` rounds, coincidences should give S in `allowed`, and mean outcomes in ±`bias`.
    """
    both = paired[:, paired["detected"].all(axis=0)]
    readings, count = np.hstack([evidence.rounds, evidence.extra]), both.shape[1]
    hint = "" if count >= _MIN_ROUNDS else f", and {_MIN_ROUNDS} are needed"
    fair = "at each end, whatever the two settings"
    fair += f", to within the link's bias of {bias:.3g}" * (bias > 1e-9)
    independent = "each end's losses are independent of the settings and of the other's"
    found = {
        "delivers pairs": (not hint, f"{count:,} were measured at both ends{hint}"),
        "valid readings": _valid_readings(readings),
        "ends agree": _ends_agree(readings),
        "measured once": _measured_once(readings, evidence.repeats),
        "fair marginals": _judged(both, _biases(both, bias), fair),
        "fair detection": _judged(paired, _unfair_losses(paired, efficiencies), independent),
        "correlation": _correlation(both, *allowed),
        "expiry": _expiry(evidence.late),
    }
    # A device that gives no pair has shown nothing, but an emulated link may be meant to give none.
    if efficiencies:
        del found["delivers pairs"]
    return tuple(Check(name, *outcome) for name, outcome in found.items())
