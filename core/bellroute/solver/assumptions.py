"""What an answer assumes of a link, and what a Bell test's counts show."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bellroute.experiment.experiment import Experiment
from bellroute.quantum.chsh import Counts
from bellroute.quantum.link import Link
from bellroute.quantum.state import MIN_FIDELITY
from bellroute.solver.optimal import Solver
from bellroute.stats.intervals import Interval

_CLASSICAL_WIN_RATE = 0.75
_CONVENTIONS = 8


@dataclass(frozen=True)
class BellTest:
    """What CHSH counts show.

    Attributes:
        chsh: S and its 95% interval, from the sum in `convention`.
        p_value: The most that the chance of this many `wins` can be under any local model, even
            one that remembers earlier trials, if the settings were chosen uniformly at random.
        p_value_any_convention: The same, if the convention was not fixed before the test.
        fidelity: The fidelity that gives each of those values of S, under the link's noise.
    """

    chsh: Interval
    convention: str
    trials: int
    wins: int
    p_value: float
    p_value_any_convention: float
    fidelity: Interval


def bell_test(counts: Counts, link: Link) -> BellTest:
    """The statistics of these counts, read under this link's noise and readout."""
    half = float(special.ndtri(0.975)) * counts.standard_error
    values = counts.chsh, counts.chsh - half, counts.chsh + half
    trials, wins = int(counts.trials.sum()), counts.wins
    # Whatever came before, a local model wins a trial with chance ¾ at most, so the binomial tail
    # bounds its chance (Elkouss and Wehner, npj Quantum Information 2, 16026).
    p_value = float(special.betainc(wins, trials - wins + 1, _CLASSICAL_WIN_RATE))
    return BellTest(
        chsh=Interval(*values),
        convention=counts.convention,
        trials=trials,
        wins=wins,
        p_value=p_value,
        p_value_any_convention=min(_CONVENTIONS * p_value, 1.0),
        fidelity=Interval(*map(link.fidelity_for, values)),
    )


def _gain(experiment: Experiment, link: Link) -> float:
    # A solver of its own, since a solver's last digits depend on what it was asked before.
    return Solver(experiment.model).gain(experiment.split, link, link.quality(experiment.demand))


def gain_interval(experiment: Experiment, test: BellTest) -> Interval:
    """The gain at the fidelity that the counts give, and at the ends of its interval."""
    mean, low, high = test.fidelity.mean, test.fidelity.low, test.fidelity.high
    links = (experiment.link.with_fidelity(each or mean) for each in (mean, low, high))
    return Interval(*(_gain(experiment, link) for link in links))


def _count_notes(counts: Counts, link: Link) -> list[str]:
    notes = [
        f"Counts do not fix a state. S = {counts.chsh:.2f} is read as fidelity "
        f"{link.fidelity:.3f}, assuming {link.noise_name} and the standard CHSH settings."
    ]
    if counts.chsh - 3 * counts.standard_error > 2 * np.sqrt(2):
        notes.append("No quantum state gives an S above 2.83: check the counts.")
    expected = counts.trials.mean()
    if special.chdtrc(3, ((counts.trials - expected) ** 2).sum() / expected) < 1e-3:
        notes.append(
            "The four settings have unequal numbers of trials, so they were not chosen uniformly "
            "at random, and the p-value does not hold."
        )
    return notes


def link_notes(experiment: Experiment) -> tuple[str, ...]:
    """What was assumed or changed in taking the experiment's link."""
    link = experiment.link
    notes = [] if link.counts is None else _count_notes(link.counts, link)
    if link.state is not None and link.state.moved:
        notes.append(
            "The matrix given was not quite a state, and was projected to the nearest one, "
            f"a trace distance of {link.state.moved:.2g} away."
        )
    if link.state is None and link.noise == "werner" and link.fidelity < 1:
        note = "The fidelity is taken to mean white noise (a Werner state). " * (not link.counts)
        if link.fidelity >= MIN_FIDELITY["dephasing"]:
            gain, split = _gain(experiment, link.changed(noise="dephasing")), experiment.split
            note += f"With --noise dephasing the gain at split {split:g} would be {gain:.3g}."
        notes += [note.strip()] * bool(note)
    return tuple(notes)
