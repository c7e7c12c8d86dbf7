"""Sharing options between commands, so that each is declared once and means the same in all."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import typer

_Command = TypeVar("_Command", bound=Callable[..., Any])
_KEYWORD = inspect.Parameter.KEYWORD_ONLY


def options(
    name: str, group: Callable[..., Any], *, without: tuple[str, ...] = ()
) -> Callable[[_Command], _Command]:
    """Replace a function's parameter `name` with the parameters of `group`, less `without`.

    The function then receives what `group` makes of them.
    """

    def decorate(command: _Command) -> _Command:
        shared = [p for p in inspect.signature(group).parameters.values() if p.name not in without]
        parameters = [
            each.replace(kind=_KEYWORD)
            for own in inspect.signature(command).parameters.values()
            for each in (shared if own.name == name else [own])
        ]

        @functools.wraps(command)
        def run(**given: Any) -> Any:
            taken = {p.name: given.pop(p.name) for p in shared if p.name in given}
            return command(**given, **{name: group(**taken)})

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        return run  # type: ignore[return-value]

    return decorate


def command_app() -> typer.Typer:
    """The app of a module that holds one command."""
    return typer.Typer(add_completion=False, pretty_exceptions_enable=False)
