"""Compiling functions with Numba, which is loaded only when one is compiled."""

import functools
import hashlib
import importlib
import inspect
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function, *, allocates: bool = True) -> _Function:
    """Compile a function on first use. It releases the GIL, so threads can share the cores.

    Numba's cache watches only a kernel's own file, so a kernel calls no kernel of another file
    and takes other modules' constants as arguments. One that `allocates` nothing is spared
    counting references to arrays, which can take most of a loop's time.
    """
    njit = importlib.import_module("numba").njit
    options = {"nogil": True, "error_model": "numpy", "_nrt": allocates}
    try:
        return cast(_Function, njit(cache=True, **options)(function))
    except RuntimeError:
        # Nowhere to keep a cache, as in a read-only container: compile in every process.
        return cast(_Function, njit(**options)(function))


def lazy_kernel(function: _Function, *, allocates: bool = True) -> _Function:
    """`kernel` for a file that services import too. No other kernel can call such a one.

    It may call the public methods of a named tuple that it is given, wherever that is defined.
    Those are compiled into it, and its cache is named after their files' contents.
    """

    @functools.cache
    def compiled(*classes: type) -> Callable[..., Any]:
        digest = hashlib.sha256()
        for each in (each for each in classes if hasattr(each, "_fields")):
            digest.update(Path(inspect.getfile(each)).read_bytes())
            for name, method in vars(each).items():
                if inspect.isfunction(method) and name[0] != "_":
                    _allow_method(name, (*inspect.signature(method).parameters,))
        copy = FunctionType(function.__code__, function.__globals__)
        copy.__qualname__ = f"{function.__qualname__}_{digest.hexdigest()[:12]}"
        return kernel(copy, allocates=allocates)

    def call(*arguments: Any) -> Any:
        return compiled(*map(type, arguments))(*arguments)

    return cast(_Function, call)


@functools.cache
def _allow_method(name: str, parameters: tuple[str, ...]) -> None:
    """Have Numba look this name up in a named tuple's class."""
    extending, types = (importlib.import_module(f"numba.{m}") for m in ("extending", "core.types"))

    def method(self: Any, *arguments: Any) -> Any:
        return getattr(self.instance_class, name, None)

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    vars(method)["__signature__"] = inspect.Signature(
        [inspect.Parameter(each, kind) for each in parameters]
    )
    options = {"error_model": "numpy", "forceinline": True}
    extending.overload_method(types.BaseNamedTuple, name, strict=False, jit_options=options)(method)
