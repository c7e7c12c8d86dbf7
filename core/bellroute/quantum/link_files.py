"""Finding a link by a preset's name, or reading it from a file."""

import difflib
import json
import os
import tomllib
from pathlib import Path
from typing import Annotated, Any, cast

from pydantic import ValidationError

from bellroute.errors import InputError, require_type
from bellroute.options import Option, declared, keywords, take
from bellroute.quantum import measurements
from bellroute.quantum.link import Link, is_best
from bellroute.quantum.presets import PRESETS
from bellroute.tables.text import read_text
from bellroute.versioned import adapter, check_version, explain

FORMAT = "bellroute-link"
FORMAT_VERSION = 1

# The fields that are given as a file's name, and how each is read.
READERS = {
    "state": measurements.read_state,
    "counts": measurements.read_counts,
    "pair_log": measurements.read_pair_log,
}

_KEYS = tuple(declared(Link))
# Room for the longest pair log.
_MAX_JSON_MIB = 8


def find_link(name: str | os.PathLike[str]) -> Link:
    """The preset of this name, or else the link in the file at this path."""
    name = os.fspath(name)
    preset = PRESETS.get(name.strip().lower())
    if preset is not None:
        return preset.link
    if not name.lower().endswith(".toml") and not os.path.exists(name):
        raise InputError(
            f"link must be a TOML file or one of {', '.join(PRESETS)}, not {name!r}", "link"
        )
    return read_link(name)


@keywords(Link)
def link_from(
    link: Annotated[
        Link | str | os.PathLike[str] | None,
        Option(
            f"A TOML file or a preset: {', '.join(PRESETS)}. Other link options override it.",
            "Link",
            metavar="NAME|FILE",
        ),
    ] = None,
    **options: Any,
) -> Link:
    """A link with these options changed. It, and its measurements, may be given as files."""
    base = find_link(link) if isinstance(link, str | os.PathLike) else link or Link()
    require_type(base, Link, "link", "a Link(...), or find_link(preset or file)")
    changes = _with_files_read(take(options, Link))
    return base.changed(**changes) if changes else base


def _with_files_read(options: dict[str, Any], folder: Path | None = None) -> dict[str, Any]:
    for name, read in READERS.items():
        if isinstance(path := options.get(name), str | os.PathLike) and not is_best(path):
            options[name] = read(folder / path if folder else path)
    return options


def _link(data: dict[str, Any], folder: Path) -> Link:
    if data.pop("format", FORMAT) != FORMAT:
        raise InputError(f'format must be "{FORMAT}", or be left out')
    check_version("it", data.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    if not data:
        raise InputError(f"it describes no link: set one or more of {', '.join(_KEYS)}")
    for key in data:
        if key not in _KEYS:
            near = difflib.get_close_matches(key, _KEYS, n=1)
            hint = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(_KEYS)}"
            raise InputError(f"unknown key {key!r}: {hint}")
    return Link(**_with_files_read(data, folder))


def read_link(path: str | os.PathLike[str]) -> Link:
    """The link in a TOML file whose keys are the fields of `Link`, or in a result's JSON form."""
    is_json = Path(path).suffix.lower() == ".json"
    with read_text(path, "link", _MAX_JSON_MIB if is_json else 1) as text:
        try:
            if is_json:
                return cast(Link, adapter(Link).validate_python(json.loads(text)))
            return _link(tomllib.loads(text), Path(path).parent)
        except ValidationError as error:
            raise InputError(explain(error)) from error
        except (tomllib.TOMLDecodeError, json.JSONDecodeError) as error:
            raise InputError(f"it is not valid {'JSON' if is_json else 'TOML'}: {error}") from error
        except (ValueError, RecursionError) as error:
            raise InputError(str(error), "link") from error
