"""How kernels are compiled, and the narrow array types that they use."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.int8]
Words = NDArray[np.uint64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function on first use. It releases the GIL, so threads can share the cores.

    Numba's cache watches only a kernel's own file, so a kernel calls no kernel of another file
    and takes other modules' constants as arguments.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Nowhere to keep a cache, as in a read-only container: compile in every process.
        return cast(_Function, numba.njit(**options)(function))
