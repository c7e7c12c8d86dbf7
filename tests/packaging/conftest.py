import shutil
import subprocess

import pytest

from tests.packaging import images
from tests.packaging.checkout import copy_checkout, environment, succeeds
from tests.packaging.compose import Project, compose_command
from tests.stacks import eventually

# Server 1 starts only when a file says so.
LATE_SERVER = """
services:
  server-1:
    entrypoint:
      - sh
      - -c
      - until [ -e /files/start ]; do sleep 0.2; done; exec bellroute serve "$$@"
      - serve
    volumes: ["./examples:/files:ro"]
"""


def health(project, service):
    if succeeds("docker", "inspect", project.container(service)):
        return project.inspect(service)["State"].get("Health", {}).get("Status")
    return None


def start_with_a_late_server(project):
    project.override("late-server.yml", LATE_SERVER)
    log = project.folder / "up.log"
    with log.open("w") as output:
        waiting = subprocess.Popen(
            project.command("up", "--wait"),
            cwd=project.folder,
            env=environment(**project.variables),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )

    def routers_healthy():
        assert waiting.poll() is None, f"`up --wait` did not wait:\n{log.read_text()}"
        return all(health(project, name) == "healthy" for name in ("router-a", "router-b"))

    try:
        eventually(routers_healthy, 300)
        assert health(project, "server-1") != "healthy"
        (project.folder / "examples" / "start").touch()
        assert waiting.wait(300) == 0, log.read_text()
    finally:
        waiting.kill()
        waiting.wait()


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A running Compose stack, which `docker compose up --wait` has found healthy."""
    compose_command()
    base = images.base_image()
    project = Project(copy_checkout(tmp_path_factory.mktemp("compose")))
    if base == images.LOCAL_BASE:
        images.supply_wheels(project.folder / "wheels")
    # The deadline is long for a busy test machine, and the empty variables must count as unset.
    project.variables |= {
        "BELLROUTE_BASE_IMAGE": base,
        "BELLROUTE_MEASURE_DEADLINE_MS": 2000,
        **dict.fromkeys(("BELLROUTE_FIDELITY", "BELLROUTE_STRATEGY", "BELLROUTE_UPSTREAM"), ""),
    }
    project.move_to_free_ports()
    try:
        project.compose("build")
        start_with_a_late_server(project)
        yield project
    finally:
        print(project.compose("logs", "--tail", "20", statuses=None).stdout)
        project.remove()
        shutil.rmtree(project.folder / "wheels")
