"""The manual's reference pages as Markdown, made from the code."""

import dataclasses
import html
import importlib
import json
import re
from pathlib import Path

import typer

from bellroute.policies import registry
from bellroute_cli.main import app
from bellroute_services.serving.access import Authoriser
from bellroute_services.serving.http_api import make_app

SURFACE = Path(__file__).parents[2] / "tests" / "compatibility" / "surface.txt"
SERVICES = ("router", "server", "broker")


def table(header, rows):
    """A Markdown table. Its cells are Markdown too."""
    lines = (header, ["---"] * len(header), *rows)
    cells = ([" ".join(cell.split()).replace("|", "&#124;") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _plain(text):
    """Help text as Markdown: a flag becomes code, and other signs are text."""
    parts = re.split(r"(`[^`]*`|(?<![\w-])--[a-z][\w-]*)", text or "")
    parts[::2] = (re.sub(r"[*[]", r"\\\g<0>", html.escape(p, quote=False)) for p in parts[::2])
    parts[1::2] = (f"`{part.strip('`')}`" for part in parts[1::2])
    return "".join(parts)


def _leaves(command, path=()):
    if not hasattr(command, "list_commands"):
        yield " ".join(path), command
        return
    for name in command.list_commands(None):
        yield from _leaves(command.get_command(None, name), (*path, name))


def _option_row(option):
    names = [*option.opts, *option.secondary_opts]
    if option.param_type_name == "argument":
        names = [option.name.upper()]
    if option.required:
        default = "required"
    elif isinstance(option.show_default, str):
        default = option.show_default
    elif not option.show_default or option.default is False or option.default in (None, ()):
        default = ""
    else:
        default = str(option.default)
    return ", ".join(f"`{name}`" for name in names), _plain(option.help), _plain(default)


def commands():
    """Every command and option. A group of options that commands share is listed once."""
    leaves = dict(_leaves(typer.main.get_command(app)))
    links = {name: f"[`{name}`](#{name.replace(' ', '-')})" for name in leaves}
    summaries = [(links[name], _plain(each.help.split("\n\n")[0])) for name, each in leaves.items()]
    parts, listed_under = [table(("command", "what it does"), summaries)], {}
    for name, command in leaves.items():
        panels, usage = {None: []}, f"bellroute {name} [OPTIONS]"
        for option in command.params:
            if option.param_type_name == "argument":
                usage += (
                    f" {option.name.upper()}" if option.required else f" [{option.name.upper()}]"
                )
            if not option.hidden:
                panels.setdefault(option.rich_help_panel, []).append(_option_row(option))
        parts += [f"## {name}", f"```text\n{usage}\n```", _plain(command.help)]
        for panel, rows in panels.items():
            first = listed_under.setdefault((panel, *rows), name)
            if panel and first != name:
                parts.append(f"**{panel} options** are those of {links[first]}.")
            elif rows:
                header = (f"{panel} option" if panel else "option").lower(), "meaning", "default"
                parts.append(table(header, rows))
    return "\n\n".join(parts)


def python():
    """Instructions for mkdocstrings: each public name, with the members that stay compatible."""
    lines = (line.partition(": ") for line in SURFACE.read_text().splitlines())
    public = {subject.removeprefix("python "): words.split() for subject, _, words in lines}
    parts = []
    for package in ("bellroute", "bellroute_loadgen.client"):
        module = importlib.import_module(package)
        parts.append(f"## {package}")
        for name in sorted(module.__all__, key=lambda name: (not name.islower(), name)):
            if name.startswith("_"):
                continue
            found = getattr(module, name)
            # A dataclass's fields are in its signature already.
            fields = dataclasses.fields(found) if dataclasses.is_dataclass(found) else ()
            members = sorted({*public.get(f"{package}.{name}", ())} - {f.name for f in fields})
            parts.append(
                f"::: {package}.{name}\n    options:\n      members: {json.dumps(members)}"
            )
    return "\n\n".join(parts)


def policies():
    """The table of built-in policies."""
    rows = [
        (
            f"`{entry.form}`",
            _plain(entry.summary),
            entry.policy.needs,
            "yes" if entry.policy.live else "no",
        )
        for entry in registry.ENTRIES.values()
    ]
    return table(("name", "how a router picks a server", "needs", "runs in a stack"), rows)


def openapi(name):
    """A service's own description. No route is called, so the service is never started."""
    api = importlib.import_module(f"bellroute_services.{name}.api")
    service = object.__new__(getattr(api, name.title()))
    service.name = name
    return make_app(service, api._routes(service), Authoriser(route="set")).openapi()


def _type(schema):
    if name := schema.get("$ref", "").rpartition("/")[2]:
        return f"[{name}](#{name.lower()})"
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(map(_type, choices))
    if values := schema.get("enum") or ("const" in schema and [schema["const"]]):
        return ", ".join(f"`{value}`" for value in values)
    if schema.get("items"):
        return f"list of {_type(schema['items'])}"
    signs = {"minimum": "≥", "exclusiveMinimum": "&gt;", "maximum": "≤", "exclusiveMaximum": "&lt;"}
    limits = [f"{sign} {schema[key]:,.16g}" for key, sign in signs.items() if key in schema]
    if "maxLength" in schema:
        limits.append(f"up to {schema['maxLength']} characters")
    return schema.get("type", "any") + (f" ({', '.join(limits)})" if limits else "")


def _body(message):
    content = message.get("content", {})
    if "application/json" in content:
        return _type(content["application/json"]["schema"])
    return ", ".join(content)


def _route_rows(spec):
    for path, methods in spec["paths"].items():
        for method, route in methods.items():
            status = min(route["responses"])
            yield (
                f"`{method.upper()} {path}`",
                _plain(route.get("description")),
                _body(route.get("requestBody", {})),
                f"{status}: {_body(route['responses'][status])}",
                "yes" if "security" in route else "",
            )


def _field_rows(schema):
    for name, field in schema["properties"].items():
        default = "" if field.get("default") is None else f"`{json.dumps(field['default'])}`"
        required = name in schema.get("required", ())
        yield (
            f"`{name}`",
            _type(field),
            "required" if required else default,
            _plain(field.get("description")),
        )


def http():
    """Every service's routes, and then the bodies that they take and give."""
    specs = {name: openapi(name) for name in SERVICES}
    routes = {name.capitalize(): list(_route_rows(spec)) for name, spec in specs.items()}
    common = [row for row in routes["Router"] if all(row in rows for rows in routes.values())]
    routes = {name: [row for row in rows if row not in common] for name, rows in routes.items()}
    parts = []
    for name, rows in {**routes, "Every service": common}.items():
        parts += [f"## {name}", table(("route", "what it does", "body", "reply", "token"), rows)]
    parts.append("## Bodies")
    schemas = {k: v for spec in specs.values() for k, v in spec["components"]["schemas"].items()}
    for name, schema in sorted(schemas.items()):
        parts += [f"### {name}", _plain(schema.get("description"))]
        if "properties" in schema:
            parts.append(table(("field", "type", "default", "meaning"), _field_rows(schema)))
        else:
            parts.append(_type(schema))
    return "\n\n".join(parts)
