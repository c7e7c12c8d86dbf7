"""Where commands write: results to stdout, the rest to stderr, and never over an input."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich import progress
from rich.console import Console
from rich.markup import escape

from bellroute.errors import InputError
from bellroute.folders import keep_copy, same_file
from bellroute.presentable import Presentable

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]

Advance = Callable[[str, int, int], None]
INVALID_RUN = 3


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Go on when a reader such as `head` has gone, so that files are still written."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


# Markup and emoji codes are off, so that a user's own text is printed as it is.
out = _Console(markup=False, emoji=False, highlight=False)
err = _Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def show(result: Presentable, as_json: bool) -> None:
    """Print a result. Commands do so before they write it, so that a full disk loses nothing."""
    if as_json:
        try:
            print(result.to_json(), end="", flush=True)
        except BrokenPipeError:
            out.on_broken_pipe()
    else:
        from bellroute.reports import terminal

        terminal.show(result, out)


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Keep what a user's policy prints, here or in a child process, out of the result."""
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


@contextmanager
def progress_bar() -> Iterator[Advance]:
    """A function of (label, done, total) that draws one bar for each label."""
    bars = progress.Progress(console=err, refresh_per_second=2, redirect_stdout=False)
    with ExitStack() as shown:
        tasks: dict[str, progress.TaskID] = {}

        def advance(label: str, done: int, total: int) -> None:
            if not tasks:
                # No sooner, or its end would put a blank line before an error about the input.
                shown.enter_context(bars)
            if label not in tasks:
                tasks[label] = bars.add_task(escape(label), total=total)
                if not err.is_terminal:
                    err.print(f"{label} ...")
            bars.update(tasks[label], completed=done, total=total)

        yield advance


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
