"""Where points run: in local processes, or on the workers of a Dask cluster."""

import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Generator, Mapping
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from multiprocessing.connection import Connection
from typing import Any

from bellroute.errors import BellrouteError, InputError, StackError
from bellroute.experiment.experiment import Experiment
from bellroute.simulator.run import simulate_plan
from bellroute.solver.planning import make_plan
from bellroute.stats.result import Result
from bellroute.studies.sweep.grid import Point, label

Finished = Generator[tuple[str, Result], None, None]

_CONNECT_TIMEOUT_S = 10
_WORKER_TIMEOUT_S = 60


def _task(point: Point) -> bytes:
    """A point without its trace, which many points share. Dask leaves bytes as they are."""
    experiment = point.experiment
    options = {name: getattr(experiment, name) for name in asdict(experiment.settings)}
    return pickle.dumps((label(point.values), options | {"strategy": experiment.strategy}))


def run_point(version: str, task: bytes, trace: bytes, threads: int = 1) -> Result:
    """One point's result. This is all that a worker of either kind runs."""
    if version != (here := metadata.version("bellroute")):
        raise StackError(f"a worker has Bellroute {here} and this machine {version}: use one")
    name, options = pickle.loads(task)
    try:
        experiment = Experiment(**options, trace=pickle.loads(trace))
        return simulate_plan(experiment, make_plan(experiment), workers=threads)
    except InputError as error:
        raise InputError(f"at {name}: {error}", error.option) from error


def _traces(points: Mapping[str, Point]) -> dict[object, bytes]:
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


def locally(points: Mapping[str, Point], workers: int) -> Finished:
    """Each point's key and result as it finishes, from at most this many processes."""
    processes, version = min(workers, len(points)), metadata.version("bellroute")
    traces, context = _traces(points), multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(processes, context, _follow, (lifeline,))
    # Closing `held` comes first on the way out: the pool would wait for points still running.
    with pool, lifeline, held:
        try:
            keys = {
                pool.submit(
                    run_point,
                    version,
                    _task(point),
                    traces[point.experiment.trace],
                    workers // processes,
                ): key
                for key, point in points.items()
            }
            for future in as_completed(keys):
                yield keys.pop(future), future.result()
            pool.shutdown()
        except BrokenProcessPool as error:
            raise StackError("a worker process died, perhaps for lack of memory") from error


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


def on_cluster(points: Mapping[str, Point], address: str) -> Finished:
    """Each point's key and result as it finishes, from the workers of this scheduler."""
    version = metadata.version("bellroute")
    with _connect(address) as client:
        import distributed

        try:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
            # A task rather than scattered data, which would be lost with the worker that held it.
            traces = {trace: client.submit(bytes, data) for trace, data in _traces(points).items()}
            keys = {
                client.submit(
                    run_point, version, _task(point), traces[point.experiment.trace], pure=False
                ): key
                for key, point in points.items()
            }
            for future in distributed.as_completed(list(keys), loop=client.loop):  # type: ignore[no-untyped-call]
                yield keys.pop(future), future.result()
        except BellrouteError:
            raise
        except CancelledError as error:
            raise StackError(f"lost the Dask scheduler at {address}") from error
        except Exception as error:
            # Dask has no common base for a lost worker, no worker at all and a missing package.
            raise StackError(f"the Dask cluster at {address} failed: {error!r}") from error
