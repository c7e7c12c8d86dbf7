"""A live server that shares its time, and the copies in which a run skips idle time."""

import asyncio

import numpy as np
import pytest

from bellroute.errors import InputError
from bellroute.model.fleet import Fleet
from bellroute_proto.v1.server_pb2 import Job
from bellroute_services.server.core import Server
from bellroute_services.serving.settings import ServerSettings


async def completions(server, jobs, gaps_s=None):
    done = asyncio.Queue()
    for ticket, job in enumerate(jobs):
        job.ticket = ticket
        server.submit(job, 0, done.put_nowait)
        if gaps_s is not None:
            await asyncio.sleep(gaps_s[ticket])
    return sorted([await done.get() for _ in jobs], key=lambda each: each.ticket)


@pytest.mark.parametrize("slots", [1, 3])
async def test_each_job_gets_exactly_its_size_at_an_equal_share(slots):
    rng, fleet = np.random.default_rng(slots), Fleet(2, 2, slots, (2, 1), "shared")
    server, sizes = Server(ServerSettings(), fleet), rng.exponential(0.006 * slots, 80)
    sizes[::10] = 0
    jobs = [Job(service_time=size) for size in sizes]
    done = await completions(server, jobs, rng.exponential(0.004, 80))
    arrival, finish = np.array([(each.arrival, each.finish) for each in done]).T
    events = np.sort([*arrival, *finish])
    present = (arrival[:, None] <= events[:-1]) & (events[:-1] < finish[:, None])
    jobs, spans = present.sum(axis=0), np.diff(events)
    assert jobs.max() > slots
    served = present @ (spans * slots / np.maximum(jobs, slots))
    assert served == pytest.approx(sizes / 2, abs=1e-5)
    waits = [each.queue_wait for each in done]
    assert waits == pytest.approx(finish - arrival - sizes / 2, abs=1e-5)

    stats = server.details()
    assert stats["busy_s"] == pytest.approx(sizes.sum() / 2, abs=1e-5)
    assert (stats["queue_length"], stats["discipline"]) == (0, "shared")
    assert stats["preemptions"] == sum(each.idle_before > 0 for each in done) > 0


def test_a_real_backend_cannot_be_shared():
    with pytest.raises(InputError, match="give --slots"):
        Server(ServerSettings(upstream="http://127.0.0.1:1/"), Fleet(discipline="shared"))


@pytest.mark.parametrize("discipline", ["fcfs", "shared"])
async def test_only_the_jobs_of_one_copy_wait_for_each_other(discipline):
    server = Server(ServerSettings(max_queue=4), Fleet(discipline=discipline))
    jobs = [Job(service_time=0.3, copy=name) for name in ("", "x", "y", "y", "z")]
    *done, refused = await completions(server, jobs)
    assert [each.queue_wait > 1e-6 for each in done] == [False, False, discipline == "shared", True]
    assert refused.error.code == "overloaded"
    stats = server.details()
    assert (stats["queue_length"], stats["preemptions"]) == (0, 1)


async def test_a_server_with_real_work_has_no_copies():
    server = Server(ServerSettings(upstream="http://127.0.0.1:1/"))
    (done,) = await completions(server, [Job(service_time=0.01, copy="x")])
    assert "cannot skip time" in done.error.detail
