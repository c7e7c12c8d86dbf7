"""What an answer assumes of a link, and what a Bell test's counts show."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bellroute.experiment.experiment import Experiment
from bellroute.quantum.chsh import Counts
from bellroute.quantum.link import Link
from bellroute.quantum.state import MIN_FIDELITY
from bellroute.solver.optimal import Solver
from bellroute.stats.certificate import log10_tail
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
        log10_p: The logarithm of `p_value`, which itself underflows to 0 in a long test.
    """

    chsh: Interval
    convention: str
    trials: int
    wins: int
    p_value: float
    p_value_any_convention: float
    fidelity: Interval
    log10_p: float = 0.0

    def __post_init__(self) -> None:
        # Set here, so that a stored result without it gets it too.
        object.__setattr__(self, "log10_p", log10_tail(self.wins, self.trials, _CLASSICAL_WIN_RATE))


def bell_test(counts: Counts, link: Link) -> BellTest:
    """The statistics of these counts, read under this link's noise and readout."""
    half = float(special.ndtri(0.975)) * counts.standard_error
    values = counts.chsh, counts.chsh - half, counts.chsh + half
    trials, wins = int(counts.trials.sum()), counts.wins
    # Whatever came before, a local model wins a trial with chance ¾ at most, so the binomial tail
    # bounds its chance (Elkouss and Wehner, npj Quantum Information 2, 16026).
    p_value = 10 ** log10_tail(wins, trials, _CLASSICAL_WIN_RATE)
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


def count_notes(link: Link) -> list[str]:
    """What was inferred from the link's counts, if it has any."""
    if (counts := link.counts) is None:
        return []
    labels = "The counts were not relabelled."
    if counts.relabelled:
        labels = f"The counts were relabelled to give the largest S, {counts.convention}."
    notes = [
        "--counts infers a state from a CHSH test, and the gain is what that state could give. "
        "For what a run's own counts prove, use bellroute certify.",
        f"S = {counts.chsh:.2f} is read as fidelity {link.fidelity:.3f}, assuming "
        f"{link.noise_name} and the standard CHSH settings. {labels}",
    ]
    if not link.lossy:
        notes.append("If trials with no detection were left out, give --efficiency too.")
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
    notes = count_notes(link)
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
