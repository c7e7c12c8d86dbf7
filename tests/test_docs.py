"""The commands and Python examples of the README and of each page run as they are written.

Two things differ from a reader's terminal: long runs are given fewer pairs, and a command that
runs until interrupted is put in the background. One worker takes this whole file, and has the
fixed ports to itself: any other test that needs them is marked `serial`.
"""

import contextlib
import importlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.browser import PHONE, open_page
from tests.compatibility.surface import recorded
from tests.programs import need
from tests.stacks import http, url

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]

# tests/packaging runs what needs Docker or an installation, and benchmarks are not tests.
ELSEWHERE = re.compile(r"^(make|docker|python3 -m venv|python (-m )?benchmarks)\b", re.MULTILINE)
NUMBER = re.compile(r"\d+\.\d+")
LASTING = {
    "bellroute up": 8780,
    "bellroute console": 8780,
    "python examples/real_backend/backend.py --port 9000": 9000,
    "python examples/real_backend/backend.py --port 9001": 9001,
    "python examples/real_backend/backend.py": 8720,
    "nginx -g": 8080,
}

PRELUDE = """
set -eo pipefail
bellroute() {
    case $1 in
        bench) command bellroute "$@" --pairs 30 || [ $? = 3 ] ;;
        report) command bellroute "$@" || [ $? = 3 ] ;;
        advise | frontier | simulate | sweep) command bellroute "$@" --pairs 20000 ;;
        *) command bellroute "$@" ;;
    esac
}
curl() { command curl --fail --noproxy '*' "$@"; }
declare -A holder
lasting() {
    local port=$1
    shift
    if [ -n "${holder[$port]}" ]; then kill "${holder[$port]}"; wait "${holder[$port]}"; fi
    (exec "$@") &
    holder[$port]=$!
    until (exec 4<>"/dev/tcp/127.0.0.1/$port") 2>/dev/null; do kill -0 $!; sleep 0.2; done
    sleep 0.5
}
trap 'for pid in "${holder[@]}"; do kill $pid; wait $pid || true; done' EXIT
"""


def script_of(page):
    parts = []
    for language, body in re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "python":
            parts.append(f"python - <<'END'\n{body}END\n")
        elif not ELSEWHERE.search(body) and page.name != "docker.md":
            for command, port in LASTING.items():
                body = re.sub(rf"^({command}\b.*?)( &)?$", rf"lasting {port} \1", body, flags=re.M)
            parts.append(body)
    if page.name == "README.md":
        # A command that a page of the manual repeats is run there.
        repeated = {line for each in PAGES[1:] for line in script_of(each).splitlines()}
        lines = "".join(parts).splitlines(keepends=True)
        parts = [line for line in lines if line.partition("#")[0].strip() not in repeated]
    if page.name == "api.md":
        parts.insert(0, "lasting 8780 bellroute up\n")
    return "".join(parts)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if script_of(page)], ids=lambda p: p.name)
def test_the_examples_run(page, tmp_path):
    script = script_of(page)
    needed = [need(program) for program in ("curl", "grpcurl", "nginx") if f"{program} " in script]
    for port in [8700] * ("lasting" in script) + re.findall(r"^lasting (\d+)", script, re.M):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", int(port))) == 0:
                pytest.skip(f"something else is using port {port}")
    shutil.copytree(PROJECT / "examples", tmp_path / "examples")
    folders = [str(Path(program).parent) for program in (sys.executable, *needed)]
    path = os.pathsep.join([*folders, os.environ["PATH"]])
    with (tmp_path / "output").open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-c", PRELUDE + script],
            cwd=tmp_path,
            env={**os.environ, "PATH": path, "XDG_STATE_HOME": str(tmp_path)},
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            status = shell.wait(900)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    printed = (tmp_path / "output").read_text()
    assert status == 0, printed[-3000:]
    if page.name == "index.md":
        quoted = "".join(re.findall(r"^```text\n(.*?)^```", page.read_text(), re.M | re.S))
        assert set(NUMBER.findall(printed)) >= set(NUMBER.findall(quoted)) != set()


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        found = page.parent / target if target else page
        assert found.exists(), target
        # MkDocs checks the anchors of what it generates.
        if anchor and "\n<!-- " not in found.read_text():
            assert anchor in anchors(found), f"{target}#{anchor}"
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text()
    assert page == PAGES[0] or f" {page.name}\n" in (PROJECT / "mkdocs.yml").read_text()


@pytest.fixture
def reference(monkeypatch):
    monkeypatch.syspath_prepend(PROJECT / "docs" / "scripts")
    return importlib.import_module("reference")


@pytest.mark.parametrize("service", ["router-a", "server-0", "broker"])
def test_the_reference_has_the_openapi_of_a_running_service(reference, shared_stack, service):
    served = http.get(url(shared_stack, service, "/openapi.json")).json()
    built = reference.openapi(service.partition("-")[0])
    assert built["components"]["schemas"] == served["components"]["schemas"]
    assert {path: set(methods) for path, methods in built["paths"].items()} == {
        path: set(methods) for path, methods in served["paths"].items()
    }


def test_the_reference_names_every_released_command_option_and_route(reference):
    commands, routes = reference.commands(), reference.http()
    for subject, word in recorded():
        if subject.startswith("bellroute ") and word.startswith("--"):
            assert f"\n## {subject.removeprefix('bellroute ')}\n" in commands
            assert f"`{word}`" in commands
        elif re.fullmatch(r"http \w+", subject):
            assert f"`{word.replace('/', ' /', 1)}`" in routes


def test_the_built_manual_opens_offline_and_fits_a_phone(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", tmp_path]
    subprocess.run(build, cwd=PROJECT, check=True, timeout=600)
    with open_page(tmp_path / "python.html", PHONE) as visit:
        assert "simulate" in visit.text and "to_frame" in visit.text
        assert not visit.overflows
        assert [address for address in visit.requests if not address.startswith("file:")] == []
