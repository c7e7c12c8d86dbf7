"""Finished points on disk, each named by all that decides its result.

A sweep therefore resumes after a kill, reuses what it can when its grid changes, and can never
take another experiment's result for its own.
"""

from importlib import metadata
from pathlib import Path

from bellroute import versioned
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.logs.trace import Trace
from bellroute.stats.result import Result
from bellroute.studies.sweep.code import CODE, digest, users_code

_LIBRARIES = [metadata.version(name) for name in ("bellroute", "numba", "numpy", "scipy")]


class PointStore:
    """The folder `points` of a sweep. Each file is a `report.json`."""

    def __init__(self, directory: Path) -> None:
        self._folder = directory / "points"
        self._traces: dict[Trace | None, str] = {None: ""}

    def _trace_digest(self, trace: Trace | None) -> str:
        if trace is not None and trace not in self._traces:
            columns = (trace.sizes, trace.times_s, trace.estimates, trace.routers)
            parts = (b"" if column is None else column.tobytes() for column in columns)
            self._traces[trace] = digest(*parts, ascii((trace.name, trace.notes)).encode())
        return self._traces[trace]

    def key(self, experiment: Experiment) -> str:
        """The name of an experiment's result."""
        texts = (
            ascii((CODE, _LIBRARIES, users_code(experiment))),
            versioned.to_json(experiment.settings),
            versioned.to_json(experiment.strategy),
            self._trace_digest(experiment.trace),
        )
        return digest(*(text.encode() for text in texts))

    def get(self, key: str) -> Result | None:
        """The stored result, or None if there is none that can be read."""
        try:
            return Result.read(self._folder / f"{key}.json")
        except InputError:
            return None

    def put(self, key: str, result: Result) -> None:
        """Store a result in one step, so that a kill leaves all of it or nothing."""
        versioned.write_text(self._folder / f"{key}.json", result.to_json())
