"""The paper's claims for independent arrivals, judged against its own baseline."""

from dataclasses import replace
from statistics import fmean

from bellroute.stats.intervals import Interval
from bellroute.studies.paper.clocked import BEST, EQUAL, POLYNOMIAL, Savings, saturated_savings
from bellroute.studies.paper.study import Study
from bellroute.studies.paper.verdicts import Outcome, Verdict, about, above

_TOO_SHORT = " This run is too short for queues that change so slowly, so its intervals are unsafe."


def _share(saving: Interval) -> str:
    ends = "" if saving.low is None else f" ({saving.low:.1%} to {saving.high:.1%})"
    return f"{saving.mean:.1%}{ends}"


def _judged(sweep: Savings, outcome: Outcome) -> Outcome:
    if sweep.scenario.long_enough(sweep.scenario.search_pairs):
        return outcome
    return replace(outcome, verdict="not resolved", remark=outcome.remark + _TOO_SHORT)


def _best_of_all(sweep: Savings) -> Interval:
    """An interval for the best of all points, which may not be the one that was picked."""
    found = sweep.equal_thresholds
    return replace(found.best.saving, high=max(found.best.saving.high or 0.0, found.ceiling))


def _best_verdict(claimed: float, sweep: Savings) -> Verdict:
    """Only a claim above every point's reach fails for being too high."""
    verdict = about(claimed, sweep.equal_thresholds.best.saving)
    return about(claimed, _best_of_all(sweep)) if verdict == "does not hold" else verdict


def best_saving(claimed: float, load: float, arrivals: str, study: Study) -> Outcome:
    """The saving at the best of the 30 points."""
    sweep = study.sweep(load, arrivals)
    equal, best = sweep.equal_thresholds, sweep.best_thresholds
    run = study.sweeper.confirming(sweep.scenario, (equal.best.clock, equal.best.split))
    remark = (
        f"At {run.pairing} and split {run.split:g}. The largest of the 30 first estimates was "
        f"{equal.largest:.1%}, and no point's saving is likely above {equal.ceiling:.1%}. Against "
        f"the best paired thresholds, the point picked saves {_share(best.best.saving)}. The "
        f"optimal angles save {equal.optimal.mean:.1%} and {best.optimal.mean:.1%} at those points."
    )
    if load >= 0.99:
        first, second = (max(saturated_savings(name).values()) for name in (EQUAL, BEST))
        remark += f" As the load nears 1 the two best savings tend to {first:.1%} and {second:.1%}."
    command = (
        f"bellroute simulate --load {load:g} --arrivals {arrivals} --pairing {run.pairing} "
        f"--split {run.split:g} --policies {POLYNOMIAL},{EQUAL} --pairs {run.pairs} "
        f"--seed {run.seed}"
    )
    verdict = _best_verdict(claimed, sweep)
    return _judged(sweep, Outcome(_share(equal.best.saving), verdict, remark, command))


def mean_saving(claimed: float, load: float, study: Study) -> Outcome:
    """The saving averaged over the 30 points."""
    sweep = study.sweep(load)
    mean = sweep.equal_thresholds.mean
    remark = f"Against the best paired thresholds it is {_share(sweep.best_thresholds.mean)}."
    if load >= 0.99:
        limits = saturated_savings(EQUAL).values()
        remark += f" Against equal ones it tends to {fmean(limits):.1%} as the load nears 1."
    return _judged(sweep, Outcome(_share(mean), about(claimed, mean), remark))


def _larger(first: Savings, second: Savings, names: tuple[str, str], remark: str) -> Outcome:
    ours = [sweep.equal_thresholds.best.saving for sweep in (first, second)]
    verdict = above(*ours)
    if verdict == "does not hold":
        verdict = above(_best_of_all(first), ours[1])
    text = f"{ours[0].mean:.1%} {names[0]}, {ours[1].mean:.1%} {names[1]}"
    return _judged(first, Outcome(text, verdict, remark))


def grows_with_load(study: Study) -> Outcome:
    """The best saving at load 0.9 against that at 0.5."""
    high, low = study.sweep(0.9), study.sweep(0.5)
    first, second = (sweep.best_thresholds.best.saving.mean for sweep in (high, low))
    remark = f"Against the best paired thresholds: {first:.1%} and {second:.1%}."
    return _larger(high, low, ("at 0.9", "at 0.5"), remark)


def grows_with_bursts(study: Study) -> Outcome:
    """The better of the two readings of the paper's MMPP, against Poisson arrivals."""
    own, shared = (study.sweep(0.9, name) for name in ("mmpp:0.1", "mmpp-shared:0.1"))
    bursty = max(own, shared, key=lambda sweep: sweep.equal_thresholds.ceiling)
    remark = "This takes whichever of own and shared on/off states favours the claim."
    names = f"for {bursty.scenario.arrivals}", "for Poisson"
    return _larger(bursty, study.sweep(0.9), names, remark)
