"""A run's result, from each policy's figures and sums."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bellroute.experiment.plan import Plan
from bellroute.quantum.source import BACK_CHANNELS
from bellroute.stats.gain import difference, gain_over
from bellroute.stats.result import Difference, Gain, Kind, PolicyResult, Result
from bellroute.stats.tally import Tally
from bellroute.stats.validity import unseen_tail

_NO_BACK_CHANNEL = "none in Bellroute: each router measured on its own device"


def _difference(first: Tally, second: Tally) -> Difference:
    return Difference(
        difference(first.wait, first.jobs, second.wait, second.jobs),
        difference(first.output, first.idle, second.output, second.idle),
    )


def conclude(
    kind: Kind,
    plan: Plan,
    policies: dict[str, PolicyResult],
    tallies: dict[str, Tally],
    gain: Gain | None,
    curve: Sequence[Tally] = (),
    *,
    notes: tuple[str, ...] = (),
    pairs_from: str = "emulated",
    **live: Any,
) -> Result:
    """Add the comparisons between policies. `curve` has the classical sums, by rising split."""
    policies = {name: replace(p, needs=plan.rules[name].needs) for name, p in policies.items()}
    if plan.settings.unpaired:
        policies = {name: replace(p, split=None, split_by_size=()) for name, p in policies.items()}
    emulated = pairs_from == "emulated"
    result = Result(
        kind=kind,
        policies=policies,
        gain=gain,
        pairs_from=pairs_from,
        back_channel=BACK_CHANNELS[plan.settings.source] if emulated else _NO_BACK_CHANNEL,
        config=plan,
        **live,
    )
    tail = unseen_tail(result.fewest_jobs, plan.jobs_for_tail)
    reference, rivals = result.comparison
    gains = {
        name: replace(result.policies[name], gain=gain_over(tallies[name], curve))
        for name in (result.own_policies if curve else ())
    }
    return replace(
        result,
        policies=result.policies | gains,
        differences={name: _difference(tallies[name], tallies[reference]) for name in rivals},
        notes=(*plan.notes, *notes, *filter(None, [tail])),
    )
