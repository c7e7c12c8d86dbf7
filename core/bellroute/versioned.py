"""Reading and writing JSON files that carry a format name and version."""

import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, Any, Self, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from bellroute.errors import InputError

_Stored = TypeVar("_Stored")
# Building an adapter takes far longer than using it.
adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)
_MAX_NUMBER = 1e300


class Stored:
    """A part of a stored format: unknown fields and numbers that are not finite are refused."""

    __pydantic_config__ = ConfigDict(extra="forbid", allow_inf_nan=False)


class StoredFile(Stored):
    """A dataclass that is a whole file, and so has a `format` and a `format_version`."""

    _max_mib = 16

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON."""
        write_text(path, to_json(self))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that `save` wrote."""
        return load(path, cls, max_mib=cls._max_mib)


def explain(error: ValidationError) -> str:
    """The first thing that is wrong, and where."""
    first = error.errors()[0]
    place = ".".join(str(part) for part in first["loc"])
    message = first["msg"].removeprefix("Value error, ")
    return f"{place}: {message}" if place else message


def to_data(value: object) -> Any:
    return adapter(type(value)).dump_python(value, mode="json")


def to_json(value: object) -> str:
    return json.dumps(to_data(value), indent=2, allow_nan=False) + "\n"


@contextmanager
def replacing(path: str | os.PathLike[str], *, binary: bool = False) -> Iterator[IO[Any]]:
    """A stream that replaces a file in one step, so that a failure leaves the old one whole.

    A symbolic link is followed and permissions are kept. A pipe or a device is written to.
    """
    given = Path(os.path.expanduser(path))
    mode: dict[str, Any] = {"mode": "w", "encoding": "utf-8", "errors": "replace", "newline": ""}
    mode = {"mode": "wb"} if binary else mode
    try:
        if given.exists() and not given.is_file():
            with given.open(**mode) as stream:
                yield stream
            return
        target = Path(os.path.realpath(given))
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            with partial.open(**mode) as stream:
                yield stream
            with suppress(OSError):
                shutil.copymode(target, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Replace a file with this text, as `replacing` does."""
    with replacing(path) as stream:
        stream.write(text)


def check_version(subject: str, found: object, version: int) -> None:
    """Refuse any format version but this one, and tell a later one from a slip of the pen."""
    if found == version:
        return
    if isinstance(found, int) and found > version:
        raise InputError(
            f"{subject} has format version {found}, and this Bellroute reads version {version}: "
            "a newer Bellroute may open it"
        )
    has = "no format_version" if found is None else f"format_version {found!r}"
    raise InputError(f"{subject} has {has}: it must be the number {version}, without quotes")


def _check_numbers(data: object, place: str = "") -> None:
    """Python's JSON reader accepts NaN, Infinity and whole numbers that no float can hold."""
    if isinstance(data, dict | list):
        for key, part in data.items() if isinstance(data, dict) else enumerate(data):
            _check_numbers(part, f"{place}.{key}")
    elif isinstance(data, float | int) and not abs(data) <= _MAX_NUMBER:
        raise InputError(f"{place[1:]}: must be a finite number, of at most {_MAX_NUMBER:g}")


def read_bytes(path: str | os.PathLike[str], max_mib: int = 256) -> bytes:
    """A whole file or pipe, which is refused as soon as it proves longer than the limit."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read((max_mib << 20) + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(raw) > max_mib << 20:
        raise InputError(f"{path} is over {max_mib} MiB, the limit for a file of this kind")
    return raw


def load(path: str | os.PathLike[str], *kinds: type[_Stored], max_mib: int = 256) -> _Stored:
    """A stored file in the format of one of these classes, in any of JSON's encodings."""
    raw, formats = read_bytes(path, max_mib), {vars(kind)["format"]: kind for kind in kinds}
    try:
        data = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error
    if not isinstance(data, dict) or not (kind := formats.get(str(data.get("format")))):
        name = next(iter(formats))
        raise InputError(f'{path} is not a {name} file: it lacks "format": "{name}"')
    check_version(str(path), data.get("format_version"), vars(kind)["format_version"])
    if hasattr(kind, "bellroute_version"):
        # Otherwise a file from before versions were recorded would be credited to this one.
        data.setdefault("bellroute_version", None)
    try:
        found: _Stored = adapter(kind).validate_python(data)
        _check_numbers(data)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from error
    except (InputError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from error
    return found
