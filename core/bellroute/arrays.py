"""The array types that the package passes around, and arrays as fields of a stored dataclass."""

from dataclasses import fields
from typing import Annotated, Any, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from bellroute.errors import InputError
from bellroute.versioned import Stored

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.int8]
Words = NDArray[np.uint64]
Shorts = NDArray[np.int16]


def real_array(given: Any) -> Floats:
    """A read-only copy of nested lists of numbers."""
    try:
        array = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError("an array needs numbers, in rows of equal length") from None
    array.flags.writeable = False
    return array


def _complex_array(parts: Any) -> Complexes:
    if not isinstance(parts, dict) or parts.keys() != {"real", "imag"}:
        raise InputError('a complex array has the keys "real" and "imag"')
    real, imag = real_array([parts["real"], parts["imag"]])
    return np.asarray(real + 1j * imag)


RealArray = Annotated[Floats, PlainValidator(real_array), PlainSerializer(np.ndarray.tolist)]
ComplexArray = Annotated[
    Complexes,
    PlainValidator(_complex_array),
    PlainSerializer(lambda array: {"real": array.real.tolist(), "imag": array.imag.tolist()}),
]


class StoredArrays(Stored):
    """Base of a dataclass with `eq=False` that is equal to another when all their entries are."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(ours, theirs) if isinstance(ours, np.ndarray) else ours == theirs
            for field in fields(cast(Any, self))
            for ours, theirs in [(getattr(self, field.name), getattr(other, field.name))]
        )
