"""All that a user's program can name, as the words under each subject.

`python -m tests.compatibility.surface` adds what is new to surface.txt. It never removes a word.
"""

import dataclasses
import inspect
from pathlib import Path

import typer

import bellroute
from bellroute_cli.main import app
from bellroute_loadgen import client
from bellroute_proto.v1 import broker_pb2, common_pb2, device_pb2, router_pb2, server_pb2
from tests.stacks import http, local_stack, url

RECORD = Path(__file__).with_name("surface.txt")

# A class's fields are all public. Of its other members, only these are.
MEMBERS = {
    "Advice": "plot read save to_frame to_json",
    "Answer": "json",
    "AsyncClient": "aclose decide route",
    "Client": "close decide route",
    "Frontier": "least_wait most_throughput plot read rows save to_frame to_json with_limits",
    "Job": "fleet own_coin shared_coin",
    "Jobs": "fleet own_coin shared_coin",
    "Policy": "angle angles_for equal_treatment fresh_coin min_fidelity needs server servers_for "
    "replied tuning uses_pair_index whole_fleet",
    "Result": "finding plot problems read save to_frame to_json valid verdict",
    "Solution": "plot read save to_frame to_json",
    "Strategy": "read save",
    "Sweep": "plot read save to_frame to_json",
    "LinkMap": "plot read save to_frame to_json",
}
# Users make these. The other classes are made for them.
CONSTRUCTED = ("AsyncClient", "Client", "Experiment", "Link", "Trace")


def _commands(command, path):
    if not hasattr(command, "list_commands"):
        yield path, [name for each in command.params for name in each.opts if not each.hidden]
        return
    for name in command.list_commands(None):
        yield from _commands(command.get_command(None, name), f"{path} {name}")


def _parameters(function):
    """Each name, and also its place if it can be passed by position."""
    return [
        each.name if each.kind is each.KEYWORD_ONLY else f"{each.name}@{place}"
        for place, each in enumerate(inspect.signature(function).parameters.values())
        if each.name != "self" and each.kind is not each.VAR_KEYWORD
    ]


def _python(module):
    yield module.__name__, module.__all__
    for name in module.__all__:
        found, subject = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.isfunction(found) or name in CONSTRUCTED:
            yield f"{subject}()", _parameters(found)
        fields = dataclasses.fields(found) if dataclasses.is_dataclass(found) else ()
        members = {each: getattr(found, each) for each in MEMBERS.get(name, "").split()}
        yield subject, [*members, *(field.name for field in fields if field.name[0] != "_")]
        for each, member in members.items():
            if callable(member):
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
    return {(subject, word) for subject, words in found.items() for word in words}


def recorded():
    lines = (line.partition(": ") for line in RECORD.read_text().splitlines())
    return {(subject, word) for subject, _, words in lines for word in words.split()}


if __name__ == "__main__":
    with local_stack() as stack:
        subjects = {}
        for subject, word in sorted(offered(stack) | recorded()):
            subjects.setdefault(subject, []).append(word)
    RECORD.write_text("".join(f"{key}: {' '.join(words)}\n" for key, words in subjects.items()))
