"""A Compose project that cannot meet a user's: its own name, image, host ports and folder."""

import functools
import json
import secrets

import pytest

from bellroute_proto.addresses import HTTP_PORTS
from bellroute_services.supervisor import free_ports
from tests.packaging.checkout import environment, run, succeeds
from tests.stacks import http

PORTS = {**HTTP_PORTS, "console": 8780}
_OLDEST = (2, 24, 4)  # The first with the `!override` tag.


@functools.cache
def compose_command():
    if not succeeds("docker", "info"):
        pytest.skip("there is no Docker engine")
    for command in (("docker", "compose"), ("docker-compose",)):
        if succeeds(*command, "version"):
            version = run(*command, "version", "--short").stdout.strip().removeprefix("v")
            # A build from source, such as conda-forge's, calls itself "dev".
            numbers = version.partition("-")[0].partition("+")[0].split(".")
            if not numbers[0].isdecimal() or tuple(map(int, numbers)) >= _OLDEST:
                return command
    return pytest.skip("Docker Compose 2.24.4 or newer is not installed (conda-forge has it)")


class Project:
    def __init__(self, folder):
        self.folder = folder
        self.name = f"bellroute-test-{secrets.token_hex(4)}"
        self.files = ["docker-compose.yml"]
        self.variables = {"BELLROUTE_IMAGE": self.name}
        self.published = {}

    def command(self, *arguments):
        files = [word for file in self.files for word in ("--file", file)]
        return [*compose_command(), "--project-name", self.name, *files, *arguments]

    def compose(self, *arguments, statuses=(0,), **variables):
        env = environment(**self.variables | variables)
        return run(*self.command(*arguments), cwd=self.folder, env=env, statuses=statuses)

    def services(self, *flags, **variables):
        """Every service as Compose understands it."""
        asked = (*flags, "--profile", "bench", "config", "--format", "json")
        return json.loads(self.compose(*asked, **variables).stdout)["services"]

    def move_to_free_ports(self, label="stack"):
        """Publish the same ports on the same address, under other numbers."""
        lines = ["services:"]
        spare = iter(free_ports(3 * len(PORTS)))
        for name, service in self.services().items():
            ports = service.get("ports")
            if ports and ports[0]["target"] not in self.published:
                moved = [port | {"published": str(next(spare))} for port in ports]
                self.published |= {port["target"]: int(port["published"]) for port in moved}
                # With no resolver behind Docker's own, a name that it lacks is asked of nobody.
                lines += [f"  {name}:", f"    ports: !override {json.dumps(moved)}"]
                lines += ["    dns: [127.0.0.1]"]
        self.override(f"{label}-ports-{len(self.files)}.yml", "\n".join(lines))

    def override(self, file, text):
        (self.folder / file).write_text(text)
        self.files.append(file)

    def container(self, service):
        return f"{self.name}-{service}-1"

    def inspect(self, service):
        return json.loads(run("docker", "inspect", self.container(service)).stdout)[0]

    def inside(self, service, *command):
        return run("docker", "exec", self.container(service), *command).stdout

    def url(self, service, path):
        return f"http://127.0.0.1:{self.published[PORTS[service]]}{path}"

    def status(self, service):
        return http.get(self.url(service, "/v1/status")).json()

    def remove(self):
        self.compose("--profile", "bench", "down", "--volumes", "--remove-orphans", "--timeout=5")
        run("docker", "image", "rm", self.name, f"{self.name}-proxies", statuses=None)
