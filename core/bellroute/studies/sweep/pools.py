"""Where points run: in local processes, or on the workers of a Dask cluster."""

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError, as_completed
from contextlib import contextmanager, suppress
from dataclasses import fields
from multiprocessing.connection import Connection
from typing import Annotated, Any

import cloudpickle
import loky

from bellroute import __version__
from bellroute.errors import BellrouteError, InputError, StackError
from bellroute.experiment.experiment import Experiment
from bellroute.options import Option
from bellroute.simulator.run import simulate_plan
from bellroute.simulator.workers import worker_count
from bellroute.solver.planning import make_plan
from bellroute.stats.result import Result
from bellroute.studies.sweep.grid import GridPoint, label
from bellroute.studies.sweep.keys import CODE, users_code

Finished = Generator[tuple[str, Any], None, None]
Work = Callable[[Experiment, int], Any]
Processes = Annotated[int | None, Option("Local processes to use.", default="all cores")]
Scheduler = Annotated[str | None, Option("Run on this Dask cluster instead.", metavar="ADDRESS")]

_CONNECT_TIMEOUT_S = 10
_WORKER_TIMEOUT_S = 60
# A cluster's worker outlives a sweep, and keeps the user's modules as it first loaded them.
_first_digests: dict[str, str] = {}


def check_pool(workers: int | None, scheduler: str | None) -> int:
    """The number of local workers, unless it cannot be used."""
    if scheduler is not None and workers is not None:
        raise InputError("give either --workers or --scheduler: a cluster has its own workers")
    return worker_count(workers)


def _simulate(experiment: Experiment, threads: int) -> Result:
    return simulate_plan(experiment, make_plan(experiment), workers=threads)


def _task(point: GridPoint, work: Work) -> bytes:
    """A point without its trace, which many points share. A notebook's classes go by value."""
    options = {f.name: getattr(point.experiment, f.name) for f in fields(Experiment)}
    modules = users_code(point.experiment)
    return bytes(cloudpickle.dumps((label(point.values), options | {"trace": None}, work, modules)))


def run_point(code: str, task: bytes, trace: bytes, threads: int = 1) -> Any:
    """One point's result. This is all that a worker of either kind runs."""
    if code != CODE:
        raise StackError(
            f"a worker's Bellroute ({__version__}) is not the code that this process runs: install "
            "the same on both, and restart whichever has been running since"
        )
    name, options, work, modules = pickle.loads(task)
    for module, digest in modules.items():
        if _first_digests.setdefault(module, digest) != digest and module in sys.modules:
            raise StackError(f"{module} has changed since a worker loaded it: restart the workers")
    try:
        return work(Experiment(**options | {"trace": pickle.loads(trace)}), threads)
    except InputError as error:
        raise InputError(f"at {name}: {error}", error.option) from error


def _traces(points: Mapping[str, GridPoint]) -> dict[object, bytes]:
    distinct = {point.experiment.trace for point in points.values()}
    return {trace: pickle.dumps(trace) for trace in distinct}


def _follow(lifeline: Connection) -> None:
    """Make a worker end with its parent, however that ends, and leave Ctrl-C to the parent."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _safe_path() -> Iterator[None]:
    """Keep the working folder off the path of loky's processes, which start by `python -m`."""
    before = os.environ.get("PYTHONSAFEPATH", "")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        os.environ["PYTHONSAFEPATH"] = before


def locally(points: Mapping[str, GridPoint], workers: int, work: Work = _simulate) -> Finished:
    """Each point's key and result as it finishes, from at most this many processes."""
    processes, traces = min(workers, len(points)), _traces(points)
    lifeline, held = multiprocessing.Pipe(duplex=False)
    with lifeline, held, _safe_path():
        # Unlike the standard pool, loky's does not run the user's script again in each worker.
        pool = loky.ProcessPoolExecutor(processes, initializer=_follow, initargs=(lifeline,))
        try:
            keys, threads = {}, workers // processes
            for key, point in points.items():
                task, trace = _task(point, work), traces[point.experiment.trace]
                keys[pool.submit(run_point, CODE, task, trace, threads)] = key
            for future in as_completed(keys):
                yield keys.pop(future), future.result()
        except loky.BrokenProcessPool as error:
            raise StackError("a worker process died, perhaps for lack of memory") from error
        finally:
            pool.shutdown(kill_workers=bool(keys))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        message = "--scheduler needs Dask: pip install 'bellroute[dask]'"
        raise InputError(message, "scheduler") from error
    # Each failure reaches the user as one message; Dask would log a traceback for it as well.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise StackError(f"cannot reach a Dask scheduler at {address}: {error}") from error


def on_cluster(points: Mapping[str, GridPoint], address: str, work: Work = _simulate) -> Finished:
    """Each point's key and result as it finishes, from the workers of this scheduler."""
    with _connect(address) as client:
        import distributed

        try:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
            # A task rather than scattered data, which would be lost with the worker that held it.
            traces = {trace: client.submit(bytes, data) for trace, data in _traces(points).items()}
            keys = {}
            for key, point in points.items():
                task, trace = _task(point, work), traces[point.experiment.trace]
                keys[client.submit(run_point, CODE, task, trace, pure=False)] = key
            for future in distributed.as_completed(list(keys), loop=client.loop):  # type: ignore[no-untyped-call]
                yield keys.pop(future), future.result()
        except BellrouteError:
            raise
        except CancelledError as error:
            raise StackError(f"lost the Dask scheduler at {address}") from error
        except Exception as error:
            # Dask has no common base for a lost worker, no worker at all and a missing package.
            raise StackError(f"the Dask cluster at {address} failed: {error!r}") from error
