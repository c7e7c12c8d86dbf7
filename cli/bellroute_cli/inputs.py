"""Keeping a command from moving or writing over a file that it reads, or losing one that exists."""

from pathlib import Path

import typer

from bellroute.errors import InputError
from bellroute.folders import keep_copy, same_file
from bellroute_cli.output import err


def input_files(context: typer.Context) -> list[str]:
    """The files that the command's options name as its inputs."""
    names = "log", "trace", "link", "game", "strategy", "state", "counts", "pair_log", "baseline"
    given = (context.params.get(name) or () for name in names)
    return [str(p) for each in given for p in (each if isinstance(each, list | tuple) else [each])]


def protect_inputs(context: typer.Context, **outputs: Path | None) -> None:
    """Refuse an output, given by its flag's name, that is one of the command's input files."""
    for flag, output in outputs.items():
        if output and same_file(output.expanduser(), input_files(context)):
            raise InputError(f"--{flag} {output} would overwrite an input: use another name", flag)


def keep_earlier(*outputs: Path) -> None:
    """Keep a copy of each of these files that exists, and say where."""
    for output in outputs:
        if copy := keep_copy(output):
            err.print(f"The earlier {output} is kept as {copy}")
