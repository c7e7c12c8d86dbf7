"""What the Compose files say, as Compose reads them. No container is started."""

import inspect

import pytest

from bellroute.model.fleet import FLEET, Fleet
from bellroute.options import declared
from bellroute_cli.compose import compose_file
from bellroute_cli.standing_options import standing_options
from bellroute_proto.addresses import GRPC_OFFSET, HTTP_PORTS, ROUTERS
from tests.packaging.checkout import ROOT, copy_checkout
from tests.packaging.compose import PORTS, Project
from tests.stacks import bellroute

DEVICE = ("--file", "docker-compose.device.yml")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return Project(copy_checkout(tmp_path_factory.mktemp("files")))


def test_the_usual_ports_are_published_under_their_own_numbers_on_loopback_only(files):
    published = {
        (name, port["host_ip"], int(port["published"]), port["target"])
        for name, service in files.services().items()
        for port in service.get("ports", ())
    }
    usual = [*PORTS.items(), *((name, port + GRPC_OFFSET) for name, port in HTTP_PORTS.items())]
    assert published == {(name, "127.0.0.1", port, port) for name, port in usual}


def test_every_option_of_the_standing_run_reaches_the_broker_and_both_routers(files):
    names = inspect.signature(standing_options).parameters.keys() - declared(Fleet).keys()
    given = {f"BELLROUTE_{name.upper()}": f"./{name}" for name in names}
    services = files.services(**given)
    for name in ("broker", *ROUTERS):
        assert given.items() <= services[name]["environment"].items()


def test_the_checkouts_file_is_what_compose_writes():
    assert (ROOT / "docker-compose.yml").read_text() == compose_file(FLEET)


def test_a_fleets_file_keeps_each_router_apart_with_its_own_token(files):
    fleet, flags = Project(files.folder), "--routers 3 --servers 4 --slots 2"
    fleet.files = ["fleet.yml"]
    assert bellroute("compose", *flags.split(), "--out", "fleet.yml", cwd=files.folder).stderr == ""
    services = fleet.services(BELLROUTE_UPSTREAM="http://all/", BELLROUTE_UPSTREAM_3="http://own/")
    for side in "abc":
        router = services.pop(f"router-{side}")
        assert list(router["networks"]) == [f"side-{side}"]
        volumes = [each["source"] for each in router["volumes"] if each["type"] == "volume"]
        assert volumes == [f"token-{side}", "job-token", f"ids-{side}"]
        assert router["environment"]["BELLROUTE_MORE_SERVERS"] == "server-2:9712,server-3:9713"
    del services["job-token"]
    for shared in services.values():
        assert list(shared["networks"]) == ["side-a", "side-b", "side-c"]
        assert shared["sysctls"] == {"net.ipv4.ip_forward": "0"}
    servers = [services[f"server-{number}"]["environment"] for number in range(4)]
    assert [each["BELLROUTE_UPSTREAM"] for each in servers] == ["http://all/"] * 3 + ["http://own/"]
    assert {each["BELLROUTE_SLOTS"] for each in servers} == {"2"}
    assert flags in " ".join(services["loadgen"]["entrypoint"])


def test_the_override_gives_each_router_a_device_and_a_token_of_its_own(files):
    services = files.services(
        *DEVICE,
        BELLROUTE_DEVICE_A="lab-a:9000",
        BELLROUTE_DEVICE_B="lab-b:9000",
        BELLROUTE_DEVICE_TOKEN_A="for-a",
        BELLROUTE_MEASURE_DEADLINE_MS=7,
    )
    names = ("DEVICE", "DEVICE_TOKEN", "MEASURE_DEADLINE_MS", "REQUIRE_DEVICE")
    a, b = ([services[r]["environment"][f"BELLROUTE_{name}"] for name in names] for r in ROUTERS)
    assert a == ["lab-a:9000", "for-a", "7", "true"]
    assert b == ["lab-b:9000", "", "7", "true"]


@pytest.mark.parametrize("flags", [(), DEVICE])
def test_routers_and_servers_share_a_token_and_know_their_names(files, flags):
    services = files.services(*flags, BELLROUTE_DEVICE_A="a:1", BELLROUTE_DEVICE_B="b:1")
    for name in HTTP_PORTS:
        given = services[name]["environment"]
        assert name in given["BELLROUTE_ALLOW_HOST"].split(",")
        assert ("BELLROUTE_JOB_TOKEN_FILE" in given) == (name != "broker")


def test_the_override_names_a_missing_device(files):
    done = files.compose(*DEVICE, "config", statuses=None, BELLROUTE_DEVICE_A="lab-a:9000")
    assert done.returncode != 0
    assert "BELLROUTE_DEVICE_B" in done.stderr


def test_the_proxy_overlay_leaves_routers_and_servers_their_job_token(files):
    services = files.services("--file", "docker-compose.proxy.yml")
    for name in (*ROUTERS, "server-0", "server-1"):
        token = services[name]["environment"]["BELLROUTE_JOB_TOKEN_FILE"]
        mounts = {each["source"]: each["target"] for each in services[name]["volumes"]}
        assert token == f"{mounts['job-token']}/token"
    # Prometheus calls these by name.
    for name in ("broker", *ROUTERS):
        assert name in services[name]["environment"]["BELLROUTE_ALLOW_HOST"].split(",")
