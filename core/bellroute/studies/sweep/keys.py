"""Naming a point by all that decides its result, down to the code: Bellroute's and the user's.

A sweep therefore resumes after a kill, reuses what it can when its grid changes, and can never
take another experiment's result for its own.
"""

import ast
import dis
import hashlib
import inspect
import io
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

import bellroute
from bellroute import versioned
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.logs.trace import Trace
from bellroute.policies.blend import spelled_parts
from bellroute.policies.custom import CLASS_NAME, Custom, PolicyName
from bellroute.policies.registry import customs, entry_of

_INCIDENTAL = ("__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl")
_LIBRARIES = [metadata.version(name) for name in ("bellroute", "numba", "numpy", "scipy")]
_NOT_USERS = {"bellroute", "__main__", "", *sys.stdlib_module_names}


def digest(*parts: bytes) -> str:
    """A short name that changes when any of these parts does."""
    return hashlib.sha256(b"".join(hashlib.sha256(p).digest() for p in parts)).hexdigest()[:32]


# Taken on import, so that it describes the code that this process runs, not a later edit.
CODE = digest(*map(Path.read_bytes, sorted(Path(bellroute.__file__).parent.rglob("*.py"))))


class _Fingerprint(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles code and state, less the ids and file names that each notebook kernel changes."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.modules: set[str] = set()

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            steps = dis.get_instructions(obj)
            self.modules |= {step.argval for step in steps if step.opname == "IMPORT_NAME"}
            return tuple, ((obj.co_code, obj.co_consts, obj.co_names, obj.co_varnames),)
        if isinstance(obj, ModuleType | FunctionType | type):
            self.modules.add(obj.__name__ if inspect.ismodule(obj) else obj.__module__ or "")
        reduced = super().reducer_override(obj)
        if inspect.isclass(obj) and reduced is not NotImplemented and obj.__module__ != "builtins":
            members = {key: each for key, each in vars(obj).items() if key not in _INCIDENTAL}
            return str, (obj.__name__,), (obj.__bases__, members)
        return reduced


def _find(module: str) -> ModuleSpec | None:
    """Where a module is, without importing it."""
    if loaded := getattr(sys.modules.get(module), "__spec__", None):
        return loaded  # type: ignore[no-any-return]
    parent, _, last = module.rpartition(".")
    if not parent:
        return PathFinder.find_spec(module, [*sys.path, os.getcwd()])
    folders = getattr(_find(parent), "submodule_search_locations", None)
    return PathFinder.find_spec(last, list(folders)) if folders else None


def _imports(source: bytes, package: str) -> Iterator[str]:
    """Every name that a file imports, inside functions too. Some may not be modules."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{each.name}" for each in node.names)


def _add_module(module: str, found: dict[str, str]) -> None:
    if module in found or module.partition(".")[0] in _NOT_USERS:
        return
    parent = module.rpartition(".")[0]
    _add_module(parent, found)
    spec = _find(module)
    if spec is None or not spec.has_location or not (path := Path(str(spec.origin))).is_file():
        return
    if not {"site-packages", "dist-packages"}.isdisjoint(path.parts):
        # Installing a package again, at any version, renews the dates of all its files.
        found[module] = str(path.stat().st_mtime_ns)
        return
    found[module] = digest(source := path.read_bytes())
    with suppress(SyntaxError, ValueError, ImportError):
        for name in _imports(source, module if spec.submodule_search_locations else parent):
            _add_module(name, found)


def _users_policies(experiment: Experiment) -> list[str]:
    saved = {} if experiment.strategy is None else experiment.strategy.rules
    stored = [each.name for n in experiment.policies if n in saved for each in customs(saved[n])]
    named = (part for n in experiment.policies if n not in saved for part in spelled_parts(n))
    own = (name for name in named if isinstance(name, PolicyName) or CLASS_NAME.fullmatch(name))
    return stored + [name for name in own if entry_of(name) is None]


def users_code(experiment: Experiment) -> dict[str, str]:
    """A digest for each policy passed as an object, and for each module that a user's one needs."""
    found: dict[str, str] = {}
    for name in _users_policies(experiment):
        if isinstance(name, PolicyName):
            pickler = _Fingerprint(pickled := io.BytesIO())
            try:
                pickler.dump(name.source)
            except Exception as error:
                raise InputError(f"cannot send {name} to a worker: {error}", "policies") from error
            found[f"policy {name}"], modules = digest(pickled.getvalue()), pickler.modules
        else:
            Custom.load(name)
            modules = {name.partition(":")[0]}
        for module in modules:
            _add_module(module, found)
    return dict(sorted(found.items()))


def _trace_digest(trace: Trace | None) -> str:
    if trace is None:
        return ""
    columns = (trace.sizes, trace.times_s, trace.estimates, trace.routers, trace.proxies)
    parts = (b"" if column is None else column.tobytes() for column in columns)
    return digest(*parts, ascii((trace.name, trace.notes)).encode())


def keys_of(*experiments: Experiment) -> Iterator[str]:
    shared = cache(_trace_digest)
    for each in experiments:
        code = ascii((CODE, _LIBRARIES, users_code(each)))
        texts = code, *map(versioned.to_json, (each.settings, each.strategy)), shared(each.trace)
        yield digest(*(text.encode() for text in texts))
