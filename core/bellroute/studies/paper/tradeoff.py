"""The paper's trade-off figure: paired arrivals at load 0.8, by its methods and by exact ones."""

from dataclasses import dataclass

from bellroute.experiment.experiment import Experiment
from bellroute.solver.equal_thresholds import grid_bound, shared_randomness_bound
from bellroute.solver.optimal import Solver
from bellroute.solver.polynomial import polynomial_angles

DEGREE = 2
# Every 0.025 below ½, which the ends of the paper's region suggest that it used.
SPLITS = tuple(step / 40 for step in range(1, 20))


@dataclass(frozen=True)
class TradeoffRow:
    """Mean waits at one split.

    Attributes:
        polynomial: Degree-2 angles, the paper's entangled strategy.
        paper_bound: The paper's bound on the classical wait: grid, slack and concave envelope.
        interior: Whether the best thresholds lie inside its grid, as its certificate assumes.
        covered: Whether its bound holds anyway, thanks to the slack. None in files of 0.1.0.
    """

    split: float
    throughput: float
    oracle: float
    entangled: float
    classical: float
    polynomial: float
    paper_bound: float
    interior: bool
    covered: bool | None = None

    @property
    def paper_gain(self) -> float:
        """The gain that the paper's method certifies."""
        return self.paper_bound - self.polynomial

    @property
    def paper_share(self) -> float:
        """That gain, if any, as a share of the distance from the paper's bound to the oracle."""
        return self.paper_gain / (self.paper_bound - self.oracle) if self.paper_gain > 0 else 0.0


def tradeoff() -> tuple[TradeoffRow, ...]:
    model = Experiment().model
    solver = Solver(model)
    grids = [grid_bound(model.load, split) for split in SPLITS]
    bounds = shared_randomness_bound(SPLITS, grids)
    return tuple(
        TradeoffRow(
            split=split,
            throughput=model.throughput(split),
            oracle=solver.oracle(split).figures.wait,
            entangled=solver.entangled(split).figures.wait,
            classical=solver.classical(split).figures.wait,
            polynomial=model.wait(polynomial_angles(model, split, DEGREE)[1]),
            paper_bound=model.wait(most),
            interior=grid.interior,
            covered=grid.best + grid.slack >= grid.boundary,
        )
        for split, grid, most in zip(SPLITS, grids, bounds, strict=True)
    )
