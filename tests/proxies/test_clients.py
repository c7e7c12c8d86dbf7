"""Clients that know nothing of Bellroute, through a proxy that runs alone and one that asks."""

import hashlib
import json
import random
import subprocess

import httpx
import openai
import pytest

from tests.programs import need
from tests.proxies.programs import running, strategy
from tests.stacks import url


@pytest.fixture(scope="module", params=["size-interval", "entangled"])
def front(request, proxy, backends, tmp_path_factory):
    asks = request.param == "entangled"
    router = url(request.getfixturevalue("shared_stack"), "router-a") if asks else None
    options = {"backends": backends.addresses[:2], "router": router, "deadline_ms": 10_000}
    with running(
        proxy, strategy(request.param), tmp_path_factory.mktemp(proxy), **options
    ) as found:
        decision = found.ask()["headers"].get("x-bellroute-decision", "")
        assert decision.startswith("live") == asks
        yield found


def curl(*arguments):
    command = [need("curl"), "--silent", "--show-error", "--noproxy", "*", "--path-as-is"]
    return subprocess.run(
        [*command, *arguments], capture_output=True, check=True, timeout=120
    ).stdout


@pytest.mark.parametrize("method", ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND"])
def test_any_method_and_path_with_its_headers_and_the_backends_own_status(front, method):
    uri = "/a//b/../c%2Fd%20e;v=1?status=418&q=%22x%22"
    sent = {
        "authorization": "Bearer secret",
        "traceparent": "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01",
        "cookie": "a=1; b=2",
        "under_score": "kept",
        "host": "shop.example:81",
    }
    headers = [word for name, value in sent.items() for word in ("-H", f"{name}: {value}")]
    head, _, body = curl("-iX", method, "-d", "hi", *headers, front.url + uri).partition(
        b"\r\n\r\n"
    )
    seen = json.loads(body)
    assert head.startswith(b"HTTP/1.1 418") and b"x-backend: yes" in head.lower()
    assert (seen["method"], seen["uri"]) == (method, uri)
    assert seen["body"] == hashlib.sha256(b"hi").hexdigest()
    assert sent.items() <= seen["headers"].items()


@pytest.mark.parametrize("status", [401, 404, 500, 502, 503])
def test_a_backends_error_is_passed_on(front, status):
    reply = httpx.get(f"{front.url}/?status={status}", trust_env=False)
    assert (reply.status_code, reply.json()["method"]) == (status, "GET")


@pytest.mark.slow
@pytest.mark.parametrize("framing", [(), ("-H", "Transfer-Encoding: chunked")])
def test_fifty_megabytes_each_way(front, tmp_path, framing):
    body = random.Random(0).randbytes(1_000_000) * 50
    (file := tmp_path / "body").write_bytes(body)
    same = curl("--data-binary", f"@{file}", *framing, f"{front.url}/echo") == body
    file.unlink()
    assert same


def test_openai_gets_a_streams_first_event_before_the_backend_writes_the_next(front, backends):
    options = {
        "api_key": "key",
        "max_retries": 0,
        "http_client": openai.DefaultHttpxClient(trust_env=False),
    }
    with openai.OpenAI(base_url=f"{front.url}/v1", timeout=30, **options) as client:
        messages = [{"role": "user", "content": "Hello"}]
        stream = client.chat.completions.create(model="any", messages=messages, stream=True)
        assert next(stream).choices[0].delta.content == "Bearer key"
        backends.release()
        assert [chunk.choices[0].delta.content for chunk in stream] == ["the end"]
