"""Finding a link by a preset's name, or reading it from a TOML file."""

import codecs
import difflib
import os
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

from bellroute.errors import InputError
from bellroute.quantum.link import Link
from bellroute.quantum.presets import PRESETS
from bellroute.versioned import check_version

FORMAT = "bellroute-link"
FORMAT_VERSION = 1

_KEYS = tuple(field.name for field in fields(Link))
_MAX_BYTES = 1 << 20


def find_link(name: str | os.PathLike[str]) -> Link:
    """The preset of this name, or else the link in the TOML file at this path."""
    name = os.fspath(name)
    preset = PRESETS.get(name.strip().lower())
    if preset is not None:
        return preset.link
    if not name.lower().endswith(".toml") and not os.path.exists(name):
        raise InputError(
            f"link must be a TOML file or one of {', '.join(PRESETS)}, not {name!r}", "link"
        )
    return read_link(name)


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", errors="replace")
    else:
        # Keys and values are ASCII, so another encoding can differ only inside a comment.
        text = raw.decode("utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _link(data: dict[str, Any]) -> Link:
    if data.pop("format", FORMAT) != FORMAT:
        raise InputError(f'format must be "{FORMAT}", or be left out')
    check_version("it", data.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    if not data:
        raise InputError(f"it describes no link: set one or more of {', '.join(_KEYS)}")
    for key, value in data.items():
        if key not in _KEYS:
            near = difflib.get_close_matches(key, _KEYS, n=1)
            hint = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(_KEYS)}"
            raise InputError(f"unknown key {key!r}: {hint}")
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{key} must be a number, not {value!r}")
    return Link(**data)


def read_link(path: str | os.PathLike[str]) -> Link:
    """The link in a TOML file, whose keys are the fields of `Link`."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", "link") from error
    if len(raw) > _MAX_BYTES:
        raise InputError(f"{path} is over 1 MiB, too large to be a link file", "link")
    try:
        return _link(tomllib.loads(_decode(raw)))
    except InputError as error:
        raise InputError(f"{path}: {error}", "link") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}", "link") from error
