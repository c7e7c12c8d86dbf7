"""A real console for tests, benchmarks and screenshots, and short ways to call it."""

import json
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from tests.stacks import BELLROUTE, http


@dataclass
class Console:
    url: str
    process: subprocess.Popen
    runs: Path

    def post(self, path, **form):
        return http.post(f"{self.url}/api/{path}", json={k: str(v) for k, v in form.items()})

    def states(self, deadline_s=180):
        """What a page would be sent."""
        end = time.monotonic() + deadline_s
        with http.stream("GET", f"{self.url}/api/events") as events:
            for line in events.iter_lines():
                assert time.monotonic() < end, "the console never reached that state"
                if line:
                    yield json.loads(line.removeprefix("data: "))

    def until(self, condition):
        return next(state for state in self.states() if condition(state))

    def ended(self):
        return self.until(lambda state: state["run"]["phase"] in ("finished", "failed"))

    def run(self, **form):
        """The state once this run has ended."""
        self.post("start", **form).raise_for_status()
        return self.ended()

    @property
    def load_process(self):
        children = psutil.Process(self.process.pid).children()
        (found,) = (child for child in children if "loadgen.remote" in " ".join(child.cmdline()))
        return found


def target_of(local):
    """The options that name this stack."""
    flags = [f"--control-token={local.stack.control_token}"]
    for name, endpoint in local.stack.services.items():
        flags.append(f"--{'server' if name.startswith('server') else name}={endpoint.http}")
    return flags


@contextmanager
def console(runs, *flags):
    """A console that is serving. With no flags it starts a stack of its own."""
    command = [*BELLROUTE, "console", "--port=0", f"--runs={runs}", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            assert url, "the console did not start"
            yield Console(url, process, Path(runs))
        finally:
            process.terminate()
