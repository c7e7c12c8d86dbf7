import numpy as np
import pytest

from bellroute import Experiment, InputError, Sweep, sweep
from bellroute.studies.sweep.grid import points_of

CELL = """
import dataclasses
@dataclasses.dataclass
class Cut:
    size: float
    def server(self, job, outcome): return int(job.size > self.size * SCALE) ^ job.side
"""


def test_lists_and_the_commands_strings_give_the_same_grid():
    listed = points_of(Experiment(), {"load": np.array([0.5, 0.8]), "fidelity": [0.9]})
    assert listed == points_of(Experiment(), ["load=0.5,0.8", "fidelity=0.9"])
    assert (listed[1].experiment.load, listed[1].experiment.link.fidelity) == (0.8, 0.9)


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ({}, "something to vary"),
        ({"lode": [1]}, "cannot vary 'lode'"),
        ({"load": 0.5}, "a list of values"),
        ({"load": []}, "no values"),
        ("load=high", "load must be a number, not 'high'"),
    ],
)
def test_a_bad_grid_is_refused(vary, cause):
    with pytest.raises(InputError, match=cause):
        sweep(vary=vary)


@pytest.mark.slow
def test_a_notebooks_class_runs_again_only_when_it_is_edited(tmp_path):
    def run(cell, scale=1):
        names, calls = {"__name__": "__main__", "SCALE": scale}, []
        exec(cell, names)
        experiment = Experiment(policies=[names["Cut"](1.2)], pairs=500)
        found = sweep(experiment, "seed=1", out=tmp_path, progress=lambda *c: calls.append(c))
        assert Sweep.read(tmp_path / "sweep.json") == found
        return calls[0][0], found.rows[0]["split"]

    _, split = run(CELL)
    assert run(f"\n\n{CELL}") == (1, split)
    for stored, other in (run(CELL.replace("^ job.side", "")), run(CELL, scale=3)):
        assert stored == 0 and other != split
