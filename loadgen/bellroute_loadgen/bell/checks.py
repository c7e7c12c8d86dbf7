"""The conformance checks. docs/hardware.md states the contract that they hold a source to."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from bellroute.quantum.bell import STATES
from bellroute.stats.game import Check
from bellroute_loadgen.bell.ends import (
    Evidence,
    Readings,
    detected,
    estimate,
    measured,
    well_formed,
)
from bellroute_proto.v1.device_pb2 import Reading

# The chance that one comparison fails a sound source. A test makes about 50.
_FALSE_ALARM = 1e-7
# With fewer rounds than this, not even a stuck outcome would fail.
_MIN_ROUNDS = 100
_Outcome = tuple[bool | None, str]
_TOO_FEW = None, f"it needs {_MIN_ROUNDS} rounds with a pair"


def _plausible(hits: int, trials: int, low: float, high: float) -> bool:
    """Whether so many hits fit a chance between `low` and `high`, by the exact binomial tails."""
    too_few = special.bdtr(hits, trials, low) < _FALSE_ALARM
    too_many = special.bdtr(trials - hits, trials, 1 - high) < _FALSE_ALARM
    return not trials or not (too_few or too_many)


def _valid_readings(readings: Readings) -> _Outcome:
    bad = readings[~well_formed(readings)]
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
    both, none = measured(readings).all(axis=0), readings["state"] == Reading.STATE_NO_PAIR
    faults = {
        "whether there is a pair": (measured(readings) & none[::-1]).any(axis=0),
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
    if again := int(measured(repeats).sum()):
        return False, f"{again:,} of {len(repeats):,} halves were measured again"
    for side in readings:
        heralds = side["herald"][measured(side)]
        if shared := len(heralds) - len(np.unique(heralds)):
            return False, f"{shared:,} indexes got the herald of another index"
    if not len(repeats):
        return None, "no half was measured"
    return True, f"{len(repeats):,} repeats refused, and no herald served two indexes"


def _fair_marginals(rounds: Readings, bias: float) -> _Outcome:
    # Under random Bell states the correction hides a stuck outcome, and can itself carry a signal.
    views = {"outcome": "", "corrected": ", once corrected"}
    settings = [None, *itertools.product((0, 1), repeat=2)]
    for view, side, both in itertools.product(views, (0, 1), settings):
        cell, when = rounds[side][view], ""
        if both:
            own, other = rounds["setting"][[side, 1 - side]]
            cell = cell[(own == both[0]) & (other == both[1])]
            when = f" at setting {both[0]} when the other's was {both[1]}"
        if not _plausible(int((cell > 0).sum()), len(cell), (1 - bias) / 2, (1 + bias) / 2):
            share = f"{(cell > 0).mean():.1%} of {len(cell):,} rounds"
            return False, f"{'AB'[side]} read +1 in {share}{when}{views[view]}"
    within = f", to within the link's bias of {bias:.3g}" * (bias > 1e-9)
    passed = True, f"at each end, whatever the two settings{within}"
    return passed if rounds.shape[1] >= _MIN_ROUNDS else _TOO_FEW


def _fair_detection(rounds: Readings, efficiencies: Sequence[float] | None) -> _Outcome:
    """A device is held to its own mean rates, since it is told no efficiency."""
    if rounds.shape[1] < _MIN_ROUNDS:
        return _TOO_FEW
    seen = detected(rounds)
    a, b = efficiencies or seen.mean(axis=1)
    for x, y in itertools.product((0, 1), repeat=2):
        cell = seen[:, (rounds["setting"][0] == x) & (rounds["setting"][1] == y)]
        for name, hits, rate in zip("AB", cell, (a, b), strict=True):
            if not _plausible(int(hits.sum()), len(hits), rate, rate):
                return (
                    False,
                    f"{name} detected {hits.mean():.1%} at settings {x}, {y}, not {rate:.1%}",
                )
    if not _plausible(int(seen.all(axis=0).sum()), seen.shape[1], a * b, a * b):
        return False, "the ends' losses are not independent"
    return True, "each end's losses are independent of the settings and of the other's"


def _correlation(rounds: Readings, low: float, high: float) -> _Outcome:
    wanted = f"{low:.3f}" if math.isclose(low, high) else f"{low:.3f} to {high:.3f}"
    parts = {
        f"for {name}": rounds[:, rounds[0]["bell_state"] == n] for n, name in enumerate(STATES)
    }
    for which, part in {"over all rounds": rounds, **parts}.items():
        (value, _), count = estimate(part) or (0.0, None), part.shape[1]
        # A round is won with probability ½ + S/8.
        if not _plausible(round(count * (0.5 + value / 8)), count, 0.5 + low / 8, 0.5 + high / 8):
            return False, f"S is {value:.3f} {which}, and should be {wanted}"
    passed = True, f"S fits {wanted}, over all rounds and for each Bell state"
    return passed if rounds.shape[1] >= _MIN_ROUNDS else _TOO_FEW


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
    both = paired[:, detected(paired).all(axis=0)]
    readings, count = np.hstack([evidence.rounds, evidence.extra]), both.shape[1]
    hint = "" if count >= _MIN_ROUNDS else f", and {_MIN_ROUNDS} are needed"
    found = {
        "delivers pairs": (not hint, f"{count:,} were measured at both ends{hint}"),
        "valid readings": _valid_readings(readings),
        "ends agree": _ends_agree(readings),
        "measured once": _measured_once(readings, evidence.repeats),
        "fair marginals": _fair_marginals(both, bias),
        "fair detection": _fair_detection(paired, efficiencies),
        "correlation": _correlation(both, *allowed),
        "expiry": _expiry(evidence.late),
    }
    # A device that gives no pair has shown nothing, but an emulated link may be meant to give none.
    if efficiencies:
        del found["delivers pairs"]
    return tuple(Check(name, *outcome) for name, outcome in found.items())
