"""Finished points on disk, each named by all that decides its result.

A sweep therefore resumes after a kill, reuses what it can when its grid changes, and can never
take another experiment's result for its own.
"""

import hashlib
import inspect
import io
import sys
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle

from bellroute import versioned
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.logs.trace import Trace
from bellroute.policies.blend import spelled_parts
from bellroute.policies.custom import CLASS_NAME, Custom, PolicyName
from bellroute.policies.registry import customs, entry_of
from bellroute.presentable import VERSION
from bellroute.stats.result import Result

_INCIDENTAL = ("__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl")


class _Fingerprint(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles code and state for a digest, less the ids and file names that each kernel changes."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            return tuple, ((obj.co_code, obj.co_consts, obj.co_names, obj.co_varnames),)
        reduced = super().reducer_override(obj)
        if inspect.isclass(obj) and reduced is not NotImplemented and obj.__module__ != "builtins":
            members = {key: each for key, each in vars(obj).items() if key not in _INCIDENTAL}
            return str, (obj.__name__,), (obj.__bases__, members)
        return reduced


def _digest(*parts: bytes) -> str:
    whole = hashlib.sha256()
    for part in parts:
        whole.update(hashlib.sha256(part).digest())
    return whole.hexdigest()[:32]


def _policy_source(name: str) -> bytes:
    """What defines a user's policy, so that editing it runs its points again."""
    module, code = name.partition(":")[0], io.BytesIO()
    if isinstance(name, PolicyName):
        module = name.source.__module__
        try:
            _Fingerprint(code).dump(name.source)
        except Exception as error:
            raise InputError(f"cannot send {name} to a worker: {error}", "policies") from error
    else:
        Custom.load(name)
    path = None if module == "__main__" else getattr(sys.modules.get(module), "__file__", None)
    return code.getvalue() + (Path(path).read_bytes() if path and Path(path).is_file() else b"")


def _custom_names(experiment: Experiment) -> list[str]:
    saved = {} if experiment.strategy is None else experiment.strategy.rules
    stored = [each.name for n in experiment.policies if n in saved for each in customs(saved[n])]
    named = (part for n in experiment.policies if n not in saved for part in spelled_parts(n))
    own = (name for name in named if isinstance(name, PolicyName) or CLASS_NAME.fullmatch(name))
    return stored + [name for name in own if entry_of(name) is None]


class PointStore:
    """The folder `points` of a sweep. Each file is a `report.json`."""

    def __init__(self, directory: Path) -> None:
        self._folder = directory / "points"
        self._traces: dict[Trace | None, str] = {None: ""}

    def _trace_digest(self, trace: Trace | None) -> str:
        if trace is not None and trace not in self._traces:
            columns = (trace.sizes, trace.times_s, trace.estimates, trace.routers)
            parts = (b"" if column is None else column.tobytes() for column in columns)
            self._traces[trace] = _digest(*parts, ascii((trace.name, trace.notes)).encode())
        return self._traces[trace]

    def key(self, experiment: Experiment) -> str:
        """The name of an experiment's result."""
        texts = (
            VERSION,
            versioned.to_json(experiment.settings),
            versioned.to_json(experiment.strategy),
            self._trace_digest(experiment.trace),
        )
        sources = map(_policy_source, _custom_names(experiment))
        return _digest(*(text.encode() for text in texts), *sources)

    def get(self, key: str) -> Result | None:
        """The stored result, or None if there is none that can be read."""
        try:
            return Result.read(self._folder / f"{key}.json")
        except InputError:
            return None

    def put(self, key: str, result: Result) -> None:
        """Store a result in one step, so that a kill leaves all of it or nothing."""
        versioned.write_text(self._folder / f"{key}.json", result.to_json())
