"""What a user's program may rely on, as the words under each subject of surface.txt.

Every flag, route, proto field and name in `__all__` is listed, and `python -m
tests.compatibility.surface` adds new ones. A Python member or parameter is listed by hand, once the
manual shows it; `name@N` also promises its position.
"""

import dataclasses
import inspect
from pathlib import Path

import typer

import bellroute
from bellroute_cli.main import app
from bellroute_loadgen import client
from bellroute_proto.v1 import broker_pb2, common_pb2, device_pb2, router_pb2, server_pb2
from bellroute_services.router import models
from tests.stacks import http, local_stack, url

RECORD = Path(__file__).with_name("surface.txt")


def _commands(command, path):
    if not hasattr(command, "list_commands"):
        yield path, [name for each in command.params for name in each.opts if not each.hidden]
        return
    for name in command.list_commands(None):
        yield from _commands(command.get_command(None, name), f"{path} {name}")


def _parameters(function):
    """Each name, and again with its place if it can be passed by position."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield each.name
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{each.name}@{place}"


def _is_function(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def _python(module):
    yield module.__name__, module.__all__
    for name in module.__all__:
        found, subject = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.isclass(found) and issubclass(found, Exception):
            continue
        yield f"{subject}()", _parameters(found)
        fields = dataclasses.fields(found) if dataclasses.is_dataclass(found) else ()
        yield subject, [*dir(found), *(field.name for field in fields)]
        for each, member in inspect.getmembers(found, _is_function):
            if not each.startswith("_"):
                yield f"{subject}.{each}()", _parameters(member)


def _types(scope, messages):
    for enum in scope.enum_types_by_name.values():
        yield enum.full_name, [f"{value.name}={value.number}" for value in enum.values]
    for message in messages.values():
        yield (
            message.full_name,
            [
                f"{field.name}={field.number}/{field.type}{'*' * field.is_repeated}"
                for field in message.fields
            ],
        )
        yield from _types(message, message.nested_types_by_name)


def _proto(file):
    yield from _types(file, file.message_types_by_name)
    for service in file.services_by_name.values():
        yield (
            service.full_name,
            [
                f"{each.name}({each.input_type.name}{'*' * each.client_streaming})"
                f"{each.output_type.name}{'*' * each.server_streaming}"
                for each in service.methods
            ],
        )


def _routes(name, spec):
    paths = spec["paths"]
    yield name, [f"{method.upper()}{path}" for path in paths for method in paths[path]]
    for title, schema in spec["components"]["schemas"].items():
        yield f"{name} {title}", schema.get("properties", ())


def offered(local):
    """Today's surface. The routes are those that a running stack describes."""
    found = dict(_commands(typer.main.get_command(app), "bellroute"))
    for module in (bellroute, client):
        found |= {f"python {subject}": words for subject, words in _python(module)}
    for module in (broker_pb2, common_pb2, device_pb2, router_pb2, server_pb2):
        found |= {f"proto {subject}": words for subject, words in _proto(module.DESCRIPTOR)}
    for name in ("broker", "router-a", "server-0"):
        spec = http.get(url(local, name, "/openapi.json")).json()
        found |= dict(_routes(f"http {name.partition('-')[0]}", spec))
    # Only a game's stack describes these.
    found["http router GameRequest"] = models.GameRequest.model_fields
    found["http router Move"] = models.Move.__annotations__
    return {(subject, word) for subject, words in found.items() for word in words}


def always_public(surface):
    """All but Python's members and parameters, which are public only if the manual shows them."""
    packages = [f"python {module.__name__}" for module in (bellroute, client)]
    return {each for each in surface if each[0] in packages or not each[0].startswith("python ")}


def recorded():
    lines = (line.partition(": ") for line in RECORD.read_text().splitlines())
    return {(subject, word) for subject, _, words in lines for word in words.split()}


if __name__ == "__main__":
    with local_stack() as stack:
        subjects = {}
        for subject, word in sorted(always_public(offered(stack)) | recorded()):
            subjects.setdefault(subject, []).append(word)
    RECORD.write_text("".join(f"{key}: {' '.join(words)}\n" for key, words in subjects.items()))
