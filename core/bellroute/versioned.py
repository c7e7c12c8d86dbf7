"""Reading and writing JSON files that carry a format name and version."""

import json
import os
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from bellroute.errors import InputError

_Stored = TypeVar("_Stored")


class Stored:
    """A part of a stored format: unknown fields and numbers that are not finite are refused."""

    __pydantic_config__ = ConfigDict(extra="forbid", allow_inf_nan=False)


def explain(error: ValidationError) -> str:
    """The first thing that is wrong, and where."""
    first = error.errors()[0]
    place = ".".join(str(part) for part in first["loc"])
    message = first["msg"].removeprefix("Value error, ")
    return f"{place}: {message}" if place else message


def to_data(value: object) -> Any:
    """A dataclass as plain JSON data."""
    return TypeAdapter(type(value)).dump_python(value, mode="json")


def to_json(value: object) -> str:
    """A dataclass as JSON text."""
    return json.dumps(to_data(value), indent=2, allow_nan=False) + "\n"


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Replace a file in one step, so that a failure leaves the old one whole."""
    target = Path(path)
    partial = target.parent / f".{target.name}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_text(text, encoding="utf-8", newline="")
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from error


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


def load(path: str | os.PathLike[str], kind: type[_Stored], name: str, version: int) -> _Stored:
    """A stored file of this format, in any of JSON's encodings."""
    try:
        data = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error
    if not isinstance(data, dict) or data.get("format") != name:
        raise InputError(f'{path} is not a {name} file: it lacks "format": "{name}"')
    check_version(str(path), data.get("format_version"), version)
    try:
        return TypeAdapter(kind).validate_python(data)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from error
