"""The solver against figures that were worked out independently of it."""

import pytest

from bellroute.experiment.experiment import Experiment
from bellroute.logs.reader import read_trace
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import resolve
from bellroute.studies.solution import solve

# load, sizes, split, throughput, and the waits of oracle, entangled and classical
ROWS = [
    (0.8, "exp", 0.025, 0.54945, 6.01796, 6.20441, 6.20712),
    (0.8, "exp", 0.05, 0.54348, 5.75174, 5.9941, 6.00911),
    (0.8, "exp", 0.1, 0.53191, 5.38246, 5.66196, 5.72075),
    (0.8, "exp", 0.2, 0.5102, 4.91585, 5.18224, 5.27575),
    (0.8, "exp", 0.25, 0.5, 4.75282, 4.9992, 5.09521),
    (0.8, "exp", 0.3, 0.4902, 4.61911, 4.84284, 4.93732),
    (0.8, "exp", 0.4, 0.4717, 4.41456, 4.59183, 4.67534),
    (0.8, "exp", 0.5, 0.45455, 4.26919, 4.40347, 4.47021),
    (0.8, "exp", 0.6, 0.4386, 4.16521, 4.26232, 4.3056),
    (0.8, "exp", 0.8, 0.40984, 4.04231, 4.08354, 4.08515),
    (0.5, "exp", 0.2, 0.625, 1.45021, 1.52841, 1.55845),
    (0.99, "exp", 0.2, 0.45704, 114.58651, 120.82175, 122.9861),
    (0.8, "gamma:2", 0.2, 0.5102, 4.23505, 4.42768, 4.49473),
]


def check(experiment, throughput, *waits):
    solver = Solver(experiment.model)
    for name, wait in zip(("oracle", "entangled", "classical"), waits, strict=True):
        figures = resolve(name, experiment, solver).figures
        assert figures.wait == pytest.approx(wait, rel=1e-4), name
        assert figures.throughput == pytest.approx(throughput, rel=1e-4)
        assert figures.split == experiment.split
        if name != "oracle":
            assert wait * (1 - 1e-4) <= figures.wait_bound <= figures.wait


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(map(str, row[:3])))
def test_distributions(row):
    load, sizes, split, *expected = row
    check(Experiment(load=load, sizes=sizes, split=split), *expected)


def test_public_trace(public_traces):
    path = public_traces / "AzureLLMInferenceTrace_code.csv"
    trace = read_trace(path, size_column="GeneratedTokens")
    check(Experiment(trace=trace), 0.5102, 11.87681, 12.13003, 12.23097)


def test_prices_and_critical_fidelities():
    solver, solution = Solver(Experiment().model), solve()
    assert solver.entangled(0.2).price == pytest.approx(3.9704, abs=1e-3)
    assert solver.oracle(0.2).rule.price == pytest.approx(3.61646, abs=5e-3)
    # The classical hull is found on cells, whose slopes step by about this much.
    assert solver.classical_price(0.2) == pytest.approx(3.8712, abs=2e-2)
    assert solution.gain == pytest.approx(0.0935, abs=1e-4)
    assert solution.critical_fidelity == pytest.approx(0.943, abs=1e-3)
    assert solution.critical_fidelity_any_split == pytest.approx(0.927, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("random", (5.25, 0.5, 0.45455)),
        ("always-split", (4.0, 1.0, 0.38462)),
        ("always-bunch", (6.5, 0.0, 0.55556)),
        ("size-interval", (3.93192, 0.30366, 0.52086)),
        ("size-interval:1.67835", (3.93192, 0.30366, 0.52086)),
        ("entangled-poly:2", (5.1962, 0.2, 0.5102)),
    ],
)
def test_named_policies(name, expected):
    experiment = Experiment()
    figures = resolve(name, experiment, Solver(experiment.model)).figures
    assert (figures.wait, figures.split, figures.throughput) == pytest.approx(expected, rel=1e-4)
