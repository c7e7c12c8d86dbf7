"""Calling a test's own services below the level of a client library."""

import json
import socket
from http.client import HTTPResponse
from urllib.parse import urlsplit

import grpc
import pytest

from bellroute_proto.channels import bearer, open_blocking_channel
from tests.stacks import http, url

DEADLINE_S = 60
JSON = {"content-type": "application/json"}


def connect(local, name):
    parts = urlsplit(url(local, name))
    return socket.create_connection((parts.hostname, parts.port), DEADLINE_S)


def answer(connection):
    """The status and JSON body of the next response."""
    response = HTTPResponse(connection)
    response.begin()
    return response.status, json.loads(response.read())


def post_text(local, name, path, text):
    """POST a body exactly as given, with the token that the service needs."""
    token = local.stack.control_token if name == "broker" else local.stack.route_token
    return http.post(url(local, name, path), content=text, headers=JSON | dict(bearer(token)))


def rpc(local, name, method, *messages, token=None):
    """The raw replies to messages or raw bytes. On the wire, every kind of call is a stream."""
    raws = [each if isinstance(each, bytes) else each.SerializeToString() for each in messages]
    path = method if method.startswith("/") else f"/bellroute.v1.{method.replace('.', '/')}"
    with open_blocking_channel(local.stack.services[name].grpc, local.stack.tls_ca) as channel:
        call = channel.stream_stream(path)
        return list(call(iter(raws), timeout=DEADLINE_S, metadata=bearer(token)))


def refusal(*arguments, **options):
    """The status, trailers and detail of a call that must fail."""
    with pytest.raises(grpc.RpcError) as failure:
        rpc(*arguments, **options)
    error = failure.value
    return error.code().name, dict(error.trailing_metadata() or ()), error.details()


def log_lines(text):
    """Every whole line, each of which must be JSON."""
    return [json.loads(line) for line in text.split("\n")[:-1]]


def assert_unharmed(local):
    """No service has ended, or met an exception that it did not expect."""
    for name in local.stack.services:
        assert local.exit_status(name) is None
        lines = log_lines(local.log_of(name).read_text())
        assert not [line for line in lines if "exception" in line or line["level"] == "error"]
