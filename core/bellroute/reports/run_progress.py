"""What the console says of a run that is under way."""

from dataclasses import replace

from bellroute.reports import wording
from bellroute.reports.numbers import MISSING, count, percent
from bellroute.reports.parts import Record, Tone
from bellroute.stats.gain import RunningGain
from bellroute.stats.result import Result

COMPARED = ("entangled", "classical")
# Over fewer requests than this, one hiccup is enough to break the limits on timing.
_MIN_TIMED = 2000
_OPEN = "Not resolved yet"
_CLASS = "The gain is over the best balanced classical policy, not over every classical policy."


def problems_so_far(result: Result, requests: int) -> tuple[str, ...]:
    """A turn that has only just begun has no problems yet, unless a request has failed."""
    enough = min(_MIN_TIMED, requests)
    timed = {name: p for name, p in result.policies.items() if p.failed or p.sent >= enough}
    return replace(result, policies=timed, gain=None).problems


def verdict_so_far(
    result: Result, running: RunningGain | None, valid: bool
) -> tuple[str, Tone, str]:
    """What may be said of the gain while the run goes on: a heading, its tone and the reason."""
    plan = result.config
    if not set(COMPARED) <= plan.rules.keys():
        return "No comparison", "plain", "A gain needs both entangled and classical to run."
    if plan.settings.source == "blind":
        reason = "The blind source holds no entanglement, so no advantage will be claimed."
        return "Control: no entanglement takes part", "plain", reason
    if plan.price is None:
        reason = (
            "On this workload the gain comes from measured waits, which have no interval that is "
            "safe to watch. The interval comes when the run ends."
        )
        return _OPEN, "plain", reason
    if running is None:
        first, second = (name for name in plan.rules if name in COMPARED)
        reason = (
            f"Policies take turns on the same requests. The gain starts to accumulate once {first} "
            f"has had its turn and {second} begins."
        )
        return _OPEN, "plain", reason
    found = replace(result, gain=running.after(len(running)), faults=())
    pairs = f"{count(len(running))} pairs"
    if found.verdict_if_valid == "control":
        return "No entanglement so far", "plain", "No decision has used an entangled pair."
    if found.verdict_if_valid == "not resolved":
        reason = f"After {pairs}, a gain of 0 cannot be ruled out."
        if len(running) == plan.settings.pairs:
            reason += " The report's interval, which is read only once, will be narrower."
        return _OPEN, "warn", reason
    heading, tone = wording.verdict(found, if_valid=True)
    if not valid:
        reason = f"After {pairs} the interval excludes 0, but an invalid run supports no claim."
        return "Resolved, but the run is invalid so far", "warn", reason
    later = f" The final one will be over {plan.rival}, the strongest." if plan.rival else ""
    return heading, tone, f"After {pairs} the interval excludes 0. {_CLASS}{later}"


def fallbacks(result: Result) -> Record:
    """The share of the entangled policy's decisions that had no pair, and a remark on it."""
    policy = result.policies.get("entangled")
    if policy is None or not policy.completed:
        return {"text": MISSING, "remark": "The entangled policy has made no decisions."}
    fell_back = policy.decided_by.get("fallback", 0)
    remark = f"{count(fell_back)} of entangled's {count(policy.completed)} decisions"
    remark += " had no usable pair and used the classical rule."
    if result.config.rules["entangled"].kind != "entangled":
        remark = "The solver chose the classical rule on this link, so no pair is asked for."
    return {"text": percent(fell_back / policy.completed), "remark": remark}
