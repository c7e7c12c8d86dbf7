"""Sharing replicas among threads."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from typing import TypeVar

from bellroute.errors import whole

Progress = Callable[[int, int], None]

_Task = TypeVar("_Task")
_Output = TypeVar("_Output")
_PROGRESS_EVERY_S = 0.1


def worker_count(workers: int | None) -> int:
    """The number asked for, or else one for each core that this process may use."""
    return len(os.sched_getaffinity(0)) if workers is None else whole(workers, "workers", 1, 1024)


def share(
    work: Callable[[_Task, Callable[[int], None]], _Output],
    tasks: Sequence[_Task],
    workers: int,
    progress: Callable[[int], None],
) -> list[_Output]:
    """`work(task, report)` for every task, in order. `progress` gets the sum of the reports.

    It is called on this thread. An error or Ctrl-C stops the other tasks at their next report.
    """
    done, stopping = [0] * len(tasks), threading.Event()

    def run(place: int) -> _Output:
        def report(amount: int) -> None:
            if stopping.is_set():
                raise CancelledError
            done[place] += amount

        return work(tasks[place], report)

    pool = ThreadPoolExecutor(workers, thread_name_prefix="simulate")
    try:
        futures = [pool.submit(run, place) for place in range(len(tasks))]
        pending = set(futures)
        while pending:
            finished, pending = wait(pending, _PROGRESS_EVERY_S, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            progress(sum(done))
        return [future.result() for future in futures]
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)
