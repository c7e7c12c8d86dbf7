"""The servers' queues, and the cache of the kernels that they are compiled into."""

import subprocess
import sys

import numpy as np
import pytest

from bellroute import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.model.discipline import idle_servers
from bellroute.policies.random import Random
from bellroute.stats.tally import Tally, batches_of, replay, tally
from tests import reference

ODD = {"routers": 3, "servers": 3, "slots": 4, "speeds": "1,2,0.5"}
FLEETS = [fleet | {"discipline": each} for fleet in ({}, ODD) for each in ("fcfs", "shared")]


def served_at_random(options):
    experiment = Experiment(**options)
    jobs = make_workload(experiment, 400)
    server = np.random.default_rng(0).integers(0, experiment.servers, len(jobs))
    return experiment, jobs, server


@pytest.mark.parametrize("options", FLEETS)
def test_a_log_gives_back_the_service_times(options):
    experiment, jobs, server = served_at_random(options | {"pairing": "none"})
    service = jobs.size / experiment.fleet.speed[server]
    finish = jobs.time + reference.replay(experiment, Random(), jobs, server).queue_wait + service
    found = idle_servers(experiment.fleet).logged_sizes(jobs.time, finish, server)
    np.testing.assert_allclose(found, service, atol=1e-9)


@pytest.mark.parametrize("options", FLEETS)
def test_failed_requests_are_neither_served_nor_counted(options):
    experiment, jobs, server = served_at_random(options)
    done = np.arange(len(jobs)) % 7 > 0
    served, rest = replay(experiment, Random(), jobs, server, done), np.flatnonzero(done)
    expected = reference.replay(experiment, Random(), jobs.select(rest), server[rest])
    np.testing.assert_allclose(served.queue_wait[rest], expected.queue_wait, atol=1e-9)
    np.testing.assert_allclose(served.idle[rest], expected.idle, atol=1e-9)
    given = jobs, served, batches_of(jobs), experiment.task
    ours, theirs = tally(*given), reference.tally(*given)
    for field in Tally._fields:
        np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field), atol=1e-9)


STEP = """
from typing import NamedTuple
class Step(NamedTuple):
    start: int
    def after(self, count):
        return self.start + count * {}
"""
LOOP = """
from bellroute.compiled import lazy_kernel
@lazy_kernel
def run(step):
    return step.after(2)
"""


@pytest.mark.slow
def test_a_cached_kernel_follows_a_change_to_a_method_in_another_file(tmp_path):
    (tmp_path / "loop.py").write_text(LOOP)
    command = [sys.executable, "-B", "-c", "import loop, step; print(loop.run(step.Step(1)))"]
    for stride, expected in ((3, 7), (5, 11)):
        (tmp_path / "step.py").write_text(STEP.format(stride))
        assert int(subprocess.check_output(command, cwd=tmp_path)) == expected
        assert list(tmp_path.glob("__pycache__/loop.run*.nbi"))
