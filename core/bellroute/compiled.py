"""Compiling functions with Numba, which is loaded only when one is compiled."""

import functools
import importlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function on first use. It releases the GIL, so threads can share the cores.

    Numba's cache watches only a kernel's own file, so a kernel calls no kernel of another file
    and takes other modules' constants as arguments.
    """
    njit, options = importlib.import_module("numba").njit, {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, njit(cache=True, **options)(function))
    except RuntimeError:
        # Nowhere to keep a cache, as in a read-only container: compile in every process.
        return cast(_Function, njit(**options)(function))


def lazy_kernel(function: _Function) -> _Function:
    """`kernel` for a file that services import too. No other kernel can call such a one."""
    compiled = functools.cache(lambda: kernel(function))
    return cast(_Function, lambda *arguments: compiled()(*arguments))
