"""Sharing options between commands, so that each is declared once and means the same in all."""

import functools
import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from rich.markup import escape

from bellroute.options import Declared, Owner, declared, flag, take

_Command = TypeVar("_Command", bound=Callable[..., Any])
_KEYWORD = inspect.Parameter.KEYWORD_ONLY
FROM_VARIABLES = {"auto_envvar_prefix": "BELLROUTE"}


def _parameter(declaration: Declared, panel: str | None) -> inspect.Parameter:
    """A flag that is None unless the user gives it, so that no default can pass for a choice."""
    name, option = declaration.name, declaration.option
    kind: Any = declaration.kind if declaration.kind in (bool, int, float, Path) else str
    switch = f"/{flag(f'no_{name}')}" if declaration.default is True else ""
    shown = flag(name)[2:] if switch else option.default or declaration.default_text
    typed = typer.Option(
        flag(name) + switch,
        help=escape(option.help),
        metavar=option.metavar or "|".join(declaration.choices) or None,
        show_default=shown or False,
        rich_help_panel=panel or option.panel,
    )
    annotation = Annotated[(list[kind] if option.repeats else kind) | None, typed]  # type: ignore[valid-type]
    return inspect.Parameter(name, _KEYWORD, default=None, annotation=annotation)


def flags(
    *owners: Owner,
    only: Collection[str] | None = None,
    panel: str | None = None,
    into: Callable[..., Any] = dict,
) -> Callable[..., Any]:
    """A group with a flag for each declared option. `into` gets those that the user gave."""
    found = {name: each for name, each in declared(*owners).items() if name in (only or [name])}

    def group(**values: Any) -> Any:
        given = {name: value for name, value in values.items() if value not in (None, [])}
        return into(**take(given, found))

    parameters = [_parameter(each, panel) for each in found.values()]
    group.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return group


def options(
    name: str, group: Callable[..., Any], *, without: Collection[str] = ()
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
