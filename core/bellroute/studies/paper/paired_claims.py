"""The paper's claims for paired arrivals, at load 0.8 with exponential sizes."""

from bellroute.experiment.experiment import Experiment
from bellroute.policies.size_interval import SizeInterval
from bellroute.solver.equal_thresholds import MARGIN, grid_bound
from bellroute.solver.optimal import Solver
from bellroute.studies.frontier import frontier
from bellroute.studies.paper.study import Study
from bellroute.studies.paper.verdicts import Outcome, exactly


def region(study: Study) -> Outcome:
    """Where the paper's method certifies an advantage."""
    certified = [row.split for row in study.tradeoff if row.paper_gain > 0]
    real = [row.split for row in study.tradeoff if row.polynomial < row.classical]
    advantage = frontier(rivals=False).advantage
    optimal = " and ".join(
        f"{low:.3f} to {high:.3f}" for low, high in (advantage.regions if advantage else ())
    )
    claimed = [row.split for row in study.tradeoff if 0.075 <= row.split <= 0.325]
    return Outcome(
        f"{min(certified):g} to {max(certified):g}",
        exactly(set(claimed) <= set(certified) & set(real)),
        f"The ends depend on the grid's margin ε, which the paper does not state; it is {MARGIN:g} "
        f"here. Against the exact classical optimum the same angles win from {min(real):g} to "
        f"{max(real):g}, and the optimal angles from {optimal}.",
        "bellroute frontier --no-rivals",
    )


def gain(study: Study) -> Outcome:
    """The largest gain that the paper's method certifies."""
    row = max(study.tradeoff, key=lambda row: row.paper_gain)
    share = (row.classical - row.polynomial) / (row.classical - row.oracle)
    return Outcome(
        f"{row.paper_gain:.4f} at split {row.split:g}",
        exactly(round(row.paper_gain, 3) == 0.073 and row.split == 0.2),
        "That is net of the grid bound's slack. Against the exact classical optimum the same "
        f"angles gain {row.classical - row.polynomial:.4f} there, and the optimal angles "
        f"{row.classical - row.entangled:.4f}. The first is {share:.1%} of the gap to the oracle.",
        f"bellroute solve --split {row.split:g}",
    )


def gap(study: Study) -> Outcome:
    """That gain as a share of the classical wait's distance from the oracle's."""
    certified = (row for row in study.tradeoff if row.paper_gain > 0)
    row = max(certified, key=lambda row: row.paper_gain / (row.paper_bound - row.oracle))
    share, exact_gap = row.paper_gain / (row.paper_bound - row.oracle), row.classical - row.oracle
    return Outcome(
        f"{share:.1%} at split {row.split:g}",
        # The paper says "near" 0.2, so the next split on either side counts.
        exactly(round(share, 2) == 0.21 and abs(row.split - 0.2) < 0.03),
        "Against the exact classical optimum it is "
        f"{(row.classical - row.polynomial) / exact_gap:.1%} there, and with the optimal angles "
        f"{(row.classical - row.entangled) / exact_gap:.1%}. As a share of the whole wait, the "
        f"paper's gain is {row.paper_gain / row.paper_bound:.1%}.",
        f"bellroute solve --split {row.split:g}",
    )


def interior(study: Study) -> Outcome:
    """Whether the best thresholds lie inside the grid, as the paper's certificate needs."""
    failing = [row.split for row in study.tradeoff if not row.interior]
    model = Experiment().model
    grids = [grid_bound(model.load, split) for split in failing]
    covered = all(grid.best + grid.slack >= grid.boundary for grid in grids)
    return Outcome(
        f"on the boundary from split {min(failing):g}" if failing else "inside at every split",
        exactly(not failing),
        "On the boundary one threshold is infinite. Bellroute evaluates it too. "
        + (
            "The grid's slack happens to cover the difference, so the paper's bound stays true."
            if covered
            else "Without it the paper's bound would be false at some splits."
        ),
        "bellroute solve --split 0.2 --json",
    )


def balance(study: Study) -> Outcome:
    """A size cut against the best balanced policy of all, at the cut's own split."""
    model = Experiment().model
    cut = SizeInterval.sharing(model).figures(model)
    if cut is None:
        raise AssertionError("a cut that halves the work overloads neither server")
    oracle = Solver(model).oracle(cut.split).figures
    return Outcome(
        f"size-interval waits {cut.wait:.3f}, the balanced oracle {oracle.wait:.3f}",
        exactly(oracle.wait <= cut.wait),
        f"Both split {cut.split:.3f} of pairs, and size-interval has more throughput too: "
        f"{cut.throughput:.3f} against {oracle.throughput:.3f}. The paper averages the wait over "
        "servers, but most customers are small and go to the server whose queue is short.",
        f"bellroute solve --split {cut.split:.5f}",
    )
