"""Keeping a command from writing over a file that it reads."""

import contextlib
import os
from pathlib import Path

import typer

from bellroute.errors import InputError

_INPUTS = ("trace", "link")


def protect_inputs(context: typer.Context, **outputs: Path | None) -> None:
    """Refuse an output, given by its flag's name, that is one of the command's input files."""
    for name in _INPUTS:
        for flag, output in outputs.items():
            same = False
            with contextlib.suppress(OSError, ValueError):
                given = context.params.get(name)
                same = bool(given and output and os.path.samefile(given, output))
            if same:
                raise InputError(
                    f"--{flag} {output} would overwrite the --{name} file: choose another name",
                    flag,
                )
