"""The report of `certify`, and what `circuits` says."""

import math
from collections.abc import Iterator

import numpy as np

from bellroute.reports.numbers import count, number, percent
from bellroute.reports.parts import Points, Record, Report, Table
from bellroute.reports.plots import Axis, Guide, Plot, Series, categories, colour
from bellroute.studies.certify import Certificate
from bellroute.studies.circuits import Manifest
from bellroute.studies.laboratory import Routing

_MEMORY = "and the martingale bound of Elkouss and Wehner then holds against devices with memory"
_FAR = 0.05
_INPUTS = {
    "drawn": f"inputs were drawn afresh for each trial at the game's chances, {_MEMORY}",
    "uniform": f"inputs were drawn afresh for each trial at equal chances, {_MEMORY}",
    "fixed": "each pair of inputs had a fixed number of independent trials, on a steady device",
}


def _figure(value: float) -> str:
    return f"{value:z.4g}".replace("-", "−")


def _game(routing: Routing | None) -> str:
    if routing is None:
        return "The game is the table given."
    return (
        f"The game is routing at load {routing.load:g}, split {routing.split:g}, sizes "
        f"{routing.sizes} and {routing.order} order, where a split costs {routing.price:.4g}."
    )


def _unseen(found: Certificate) -> int:
    """How many of the game's pairs of inputs had no trial."""
    return int(np.sum((found.game.chances > 0) & ~np.any(found.counts, axis=(2, 3))))


def finding(found: Certificate) -> Iterator[str]:
    """Whether the gain is certified, how large it is, and what more it would take."""
    gain, wait, log10_p = found.gain, found.wait, found.log10_p
    rival = "balanced classical policy without memory" if wait else "classical strategy"
    p = f"{10**log10_p:.2g}" if log10_p > -6 else f"10^{number(math.ceil(log10_p), 0)}"
    yield (
        f"{'Certified' if found.certified else 'Not certified'}: the gain over the best {rival} "
        f"is {_figure(gain.mean)}, and at least {_figure(gain.low)} with "
        f"{100 * found.confidence:.10g}% confidence (p ≤ {p})."
    )
    if wait:
        # Far from the game's split the classical bound may be below 0, and no base for a share.
        share = f", a gain of {percent(gain.mean / wait.classical, 2)}" if gain.mean > 0 else ""
        yield (
            f"Routing by these counts waits {number(wait.measured, 4)} against at least "
            f"{number(max(wait.classical, 0), 4)} at the same split of {wait.split:.3f}{share}. "
            "Unbalanced policies, or ones with memory, may wait less than either: solve --bound "
            "compares those."
        )
    else:
        yield f"The mean payoff is {found.payoff:z.7g}, against {found.classical:z.7g}."
    if found.trials_needed:
        yield (
            f"At these shares it takes {count(found.trials_needed)} more trials, for an even "
            f"chance. Run all {count(found.trials + found.trials_needed)} or more afresh: adding "
            "trials until they pass voids the p-value."
        )
    elif not found.certified and _unseen(found):
        yield "Some pairs of inputs had no trial, and earn their worst payoff: run a longer test."
    elif (
        not found.certified
        and wait
        and found.routing
        and abs(wait.split - found.routing.split) > _FAR
    ):
        yield (
            f"The game is for split {found.routing.split:g}, far from that of the counts. Check "
            "--split and the labels, which are scored as given."
        )
    elif not found.certified:
        yield "More trials like these would not help. Labels are scored as given: check them."
    if found.signals:
        yield (
            "One side's actions depend on the other's input, which no two separate devices can "
            "do: look for cross-talk, drift or dropped trials before trusting this."
        )


def assumed(found: Certificate) -> Iterator[str]:
    """What the certificate takes on trust."""
    either = "Either " * (len(found.inputs) > 1)
    ways = either + "; or ".join(_INPUTS[each] for each in found.inputs)
    yield f"{ways[0].upper()}{ways[1:]}."
    yield "The game, the labels and the number of trials were fixed before the counts were seen."
    yield "No trial was dropped or corrected, not even one in which nothing was detected."
    yield "Neither side could learn the other's input. Two qubits on one chip close no loophole."
    if unseen := _unseen(found):
        yield f"Pairs of inputs with no trial ({unseen} of them) earn their worst payoff."
    if routing := found.routing:
        yield "Waits are the queueing formula's, with a fair shared coin to balance the servers."
        if not routing.exact:
            yield "Classical routers see only ranges of these joint sizes. Exact ones may add more."
        yield from routing.notes


def describe(found: Certificate) -> Report:
    """The answer, the figures behind it, and what was assumed."""
    names, values = ("measured", "lower bound"), (found.gain.mean, found.gain.low)
    marks: list[Series | Guide] = [Series("gain", [0, 1], values, colour("entangled"), marker=0)]
    axes = categories("", names), Axis("Gain")
    cells = [("mean payoff", _figure(found.payoff)), ("classical", _figure(found.classical))]
    cells += [("gain", _figure(values[0])), ("its lower bound", _figure(values[1]))]
    return Report(
        "What the counts prove",
        f"{count(found.trials)} trials. {_game(found.routing)}",
        Points(found.finding, tone="good" if found.certified and not found.signals else "warn"),
        [
            Plot("gain", "Gain over the classical value", *axes, [*marks, Guide("y", 0, "dash")]),
            Points(found.assumed, "Assumed"),
        ],
        [Table("gain", ("figure", "value"), cells)],
    )


def rows(found: Certificate) -> list[Record]:
    """The game's table, with each row's count."""
    counts = np.ravel(found.counts).tolist()
    return [row | {"count": n} for row, n in zip(found.game.rows(), counts, strict=True)]


def circuit_notes(manifest: Manifest) -> Iterator[str]:
    """What a set of circuits plays, and what it should gain."""
    routing, inputs = manifest.routing, manifest.strategy.game.inputs
    yield (
        f"{count(len(manifest.circuits))} circuits, one for each pair of inputs. With no noise "
        f"they gain {_figure(manifest.gain)} over the classical value. {_game(routing)}"
    )
    if routing and routing.binned:
        yield (
            f"Sizes are in {max(map(len, inputs))} bins, which costs "
            f"{_figure(manifest.binning_cost)} of the gain. More --bins cost less."
        )
    if manifest.gain <= 0:
        yield "With no gain, no number of shots of these circuits can be certified."
    if manifest.options > 1:
        yield (
            "The strategy mixes options by a shared coin, to meet the split. These circuits play "
            "the one that gains most, so their split and gain may differ from solve's."
        )
    yield from routing.notes if routing else ()
