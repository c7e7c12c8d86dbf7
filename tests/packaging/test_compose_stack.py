"""The stack under Compose: confined, guarded by tokens, its routers apart, and usable.

Every test of the running stack is in this file, so that one worker builds the image, once.
"""

import json
import os
import re
import stat
import time
from contextlib import contextmanager
from itertools import permutations
from pathlib import Path

import pytest

from bellroute import read_trace
from bellroute.logs.backends import infer
from bellroute.proxies.observed import observe
from bellroute_proto.addresses import GRPC_OFFSET, MAX_FLEET, ROUTERS, SERVERS, SERVICES
from bellroute_proto.channels import bearer
from tests.packaging.checkout import SHORT_BENCH, VALID_OR_LATE, assert_accounted_for, run
from tests.packaging.compose import PORTS, Project
from tests.packaging.outage import SIDES, await_decisions, broker_cut_off, flowing, served
from tests.stacks import bellroute, eventually, http

REACHABLE = """
import json, socket, sys
from concurrent.futures import ThreadPoolExecutor

def answers(address):
    try:
        socket.create_connection(tuple(address), 5).close()
    except OSError:
        return False
    return True

tried = json.loads(sys.argv[1])
with ThreadPoolExecutor(len(tried)) as pool:
    print(json.dumps([each for each, yes in zip(tried, pool.map(answers, tried)) if yes]))
"""


def networks(project, service):
    return project.inspect(service)["NetworkSettings"]["Networks"]


def route(project, router, **request):
    body = {"service_time": 0.001, **request}
    return http.post(project.url(router, "/v1/route"), json=body).raise_for_status().json()


@contextmanager
def restarted_with(project, *flags, **variables):
    """The broker, the routers and a server under other settings, and afterwards as they were."""
    again = ("up", "--no-deps", "broker", "server-0", *ROUTERS)
    try:
        project.compose(*flags, *again, "--detach", **variables)
        yield
    finally:
        project.compose(*again, "--wait")


@pytest.mark.parametrize("sides", ["a", "b", "ab"])
def test_with_the_broker_cut_off_no_request_fails_and_pairs_return(project, sides):
    epochs = [project.status(f"router-{side}")["epoch"] for side in SIDES]
    served_before = served(project)
    with flowing(project) as pairs:
        await_decisions(pairs)
        with broker_cut_off(project, sides):
            await_decisions(pairs, falling_back=SIDES)
            eventually(lambda: not any(project.status(f"router-{s}")["broker_up"] for s in sides))
        await_decisions(pairs)
    assert {response.status_code for pair in pairs for response in pair.values()} == {200}
    assert served(project) - served_before == 2 * len(pairs)
    assert [project.status(f"router-{side}")["epoch"] for side in SIDES] == epochs


@pytest.mark.parametrize("service", PORTS)
def test_a_service_is_healthy_and_unprivileged(project, service):
    assert project.inspect(service)["State"]["Health"]["Status"] == "healthy"
    assert http.get(project.url(service, "/healthz")).status_code == 200
    processes = run("docker", "top", project.container(service), "-o", "pid,uid,comm").stdout
    rows = [line.split() for line in processes.splitlines()[1:]]
    ((pid, uid),) = [(pid, uid) for pid, uid, name in rows if name == "bellroute"]
    owner = (project.folder / "runs").stat().st_uid
    assert 0 != int(uid) == (owner if service == "console" else 10001)
    assert re.search(r"CapEff:\s0+\n", Path(f"/proc/{pid}/status").read_text())


@pytest.mark.parametrize("service", PORTS)
def test_a_published_port_refuses_other_sites_and_its_own_name_works(project, service):
    def status(**headers):
        return http.get(project.url(service, "/healthz"), headers=headers).status_code

    assert status(Host="other.example") == status(Origin="http://other.example") == 403
    assert status(Host="localhost" if service == "console" else f"{service}:1") == 200


def test_a_job_is_not_served_again_by_new_containers(project):
    route(project, "router-a", request_id="once")
    project.compose("up", "--no-deps", "--force-recreate", "--wait", "router-a", *SERVERS)
    eventually(lambda: all(all(project.status(router)["servers_up"]) for router in ROUTERS))
    body = {"service_time": 0.001, "request_id": "once"}
    http.post(project.url("router-a", "/v1/route"), json=body)
    assert served(project) == 0
    route(project, "router-a", request_id="another")
    assert served(project) == 1


def test_the_image_keeps_no_wheels_even_in_a_hidden_layer(project):
    asked = ("docker", "history", "--human=false", "--format", "{{.Size}}", project.name)
    layers = sum(map(int, run(*asked).stdout.split()))
    visible = project.inside("broker", "sh", "-c", "du -sx --block-size=1 / 2>/dev/null || true")
    # The wheels are over 200 MB.
    assert layers < int(visible.split()[0]) + 50e6
    assert not project.inside("broker", "sh", "-c", "ls /wheels /source 2>/dev/null || true")


def test_a_bare_request_is_decided_by_a_pair(project):
    for router in ROUTERS:
        eventually(lambda router=router: route(project, router)["decided_by"] == "live")


@pytest.mark.parametrize(("router", "other"), [ROUTERS, ROUTERS[::-1]])
def test_a_router_cannot_reach_the_other_by_name_or_by_address(project, router, other):
    (own,), (theirs,) = networks(project, router).values(), networks(project, other).values()
    ports = (PORTS[other], PORTS[other] + GRPC_OFFSET)
    hosts = (other, project.container(other), theirs["IPAddress"])
    gateways = (own["Gateway"], theirs["Gateway"])
    closed = [[host, port] for host in hosts for port in ports]
    closed += [[host, project.published[port]] for host in gateways for port in ports]

    def reached_from(service, addresses):
        return json.loads(project.inside(service, "python", "-c", REACHABLE, json.dumps(addresses)))

    needed = [["broker", 9700], ["server-0", 9710], ["server-1", 9711]]
    assert reached_from(router, closed + needed) == needed
    # The names and the address are right: they work from a service on both networks.
    assert reached_from("broker", closed[:6]) == closed[:6]


@pytest.mark.parametrize("service", sorted(set(PORTS) - set(ROUTERS)))
def test_a_service_on_both_networks_forwards_nothing(project, service):
    assert project.inside(service, "cat", "/proc/sys/net/ipv4/ip_forward").strip() == "0"


def test_tokens_are_on_and_each_service_holds_only_its_own(project):
    held = {
        service: sorted(project.inside(service, "find", "/tokens", "-type", "f").split())
        for service in PORTS
    }
    a, b, control = held.pop("broker")
    job = "/tokens/job/token"
    assert held == {
        "router-a": [a, job],
        "router-b": [b, job],
        "server-0": [job],
        "server-1": [job],
        "console": [control],
    }

    def listing_runs(file):
        token = file and project.inside("broker", "cat", file)
        return http.get(project.url("broker", "/v1/runs"), headers=bearer(token)).status_code

    assert [listing_runs(file) for file in (None, a, b, control)] == [401, 403, 403, 200]


def test_loadgen_leaves_a_report_that_belongs_to_the_owner_of_the_folder(project):
    runs = project.folder / "runs"
    if os.geteuid() == 0:
        os.chown(runs, 1234, 1234)
    runs.chmod(0o777)
    epoch, other = project.status("broker")["epoch"], {"BELLROUTE_FIDELITY": "0.99"}
    done = project.compose("run", "--rm", "loadgen", *SHORT_BENCH, statuses=VALID_OR_LATE, **other)
    assert project.status("broker")["epoch"] == epoch
    (folder,) = runs.glob("bench-*")
    assert_accounted_for(done.stdout, folder)
    assert f"Report: runs/{folder.name}/report.html" in done.stderr
    written = [each.stat() for each in (runs, folder, *folder.iterdir())]
    assert {each.st_uid for each in written} == {os.geteuid() or 1234}
    assert not any(each.st_mode & (stat.S_IWGRP | stat.S_IWOTH) for each in written)
    # The requests went to this stack, not to one that bench started for itself.
    assert all(project.status(router)["decided_by"]["stream"] for router in ROUTERS)
    assert all(project.status(service)["ready"] for service in SERVICES)


def test_only_a_named_module_comes_from_the_mounted_folder(project):
    (project.folder / "examples" / "org.py").write_text("raise SystemExit('org.py ran')")
    words = ("bellroute", "simulate", "--pairs=50", "--policies=cut:Cut:1.2", "--json")
    assert "cut:Cut:1.2" in json.loads(project.inside("router-a", *words))["policies"]


def test_a_strategy_file_on_the_host_sets_the_standing_run(project):
    assert (
        bellroute(
            "solve", "--mean-service-ms=7", "--out", project.folder / "my strategy.json"
        ).returncode
        == 0
    )
    chosen = {"BELLROUTE_STRATEGY": "my strategy.json", "BELLROUTE_POLICY": "classical"}
    with restarted_with(project, **chosen):
        for router in ROUTERS:
            eventually(lambda router=router: project.status(router)["ready"])
            assert route(project, router)["decided_by"] == "classical"
            mounted = project.inside(router, "cat", "/strategy.json")
            assert mounted == (project.folder / "my strategy.json").read_text()
        eventually(lambda: project.status("server-0")["ready"])
        assert "MEAN_SERVICE_MS=7" in project.inside(
            "server-0", "sh", "-c", "cat /proc/*/environ; :"
        )


def test_a_missing_strategy_file_is_named_and_not_created(project):
    once = ("run", "--rm", "--no-deps", "broker", "--help")
    done = project.compose(*once, statuses=None, BELLROUTE_STRATEGY="mistyped.json")
    assert done.returncode != 0
    assert "mistyped.json" in done.stderr
    assert not (project.folder / "mistyped.json").exists()


def test_under_the_device_override_a_router_is_ready_only_while_its_device_answers(project):
    # The broker's emulator speaks the device contract. Nothing listens at B's address.
    devices = {
        "BELLROUTE_DEVICE_A": "broker:9700",
        "BELLROUTE_DEVICE_TOKEN_A": project.inside("broker", "cat", "/tokens/a/token"),
        "BELLROUTE_DEVICE_B": "server-0:9999",
    }
    with restarted_with(project, "--file", "docker-compose.device.yml", **devices):
        eventually(lambda: project.status("router-a")["ready"])
        eventually(lambda: project.status("router-a")["device"]["up"])
        eventually(lambda: all(project.status("router-b")["servers_up"]))
        assert route(project, "router-b")["decided_by"] == "fallback"
        assert http.get(project.url("router-b", "/readyz")).status_code == 503
        # The health check says so too, so it can fail.
        looks = eventually(lambda: project.inspect("router-b")["State"]["Health"]["Log"])
        assert all(look["ExitCode"] for look in looks)


def test_a_fleets_file_starts_and_its_last_router_reaches_every_server(project):
    flags = ("--routers=3", "--servers=3", "--slots=2", "--out=fleet.yml")
    assert bellroute("compose", *flags, cwd=project.folder).returncode == 0
    fleet = Project(project.folder)
    fleet.files, fleet.variables = ["fleet.yml"], project.variables | {"BELLROUTE_POLICY": "random"}
    fleet.move_to_free_ports("fleet")
    # The image must own the folder of every token, or the broker could not write it.
    project.inside("server-0", "test", "-O", f"/tokens/{MAX_FLEET.router_names[-1][-1]}")
    try:
        fleet.compose("up", "--wait")
        url, used = f"http://127.0.0.1:{fleet.published[8703]}/v1/route", set()

        def all_used():
            used.add(http.post(url, json={"service_time": 0.001}).json().get("server"))
            return used >= {0, 1, 2}

        eventually(all_used)
    finally:
        print(fleet.compose("logs", "--tail", "20", statuses=None).stdout)
        fleet.remove()


def test_the_proxy_overlay_carries_pairs_to_real_backends_and_shows_them(project):
    # The overlay stays until the project ends, so this is the last test.
    project.files.append("docker-compose.proxy.yml")
    project.move_to_free_ports()
    # The backends do real work, so a busy machine could not keep up with much more.
    project.variables |= {"BELLROUTE_LOAD": 0.02, "BELLROUTE_MEAN_SERVICE_MS": 5}
    project.compose("up", "--wait")
    page = f"http://127.0.0.1:{project.published[9090]}/consoles/index.html"

    def shows_pairs():
        time.sleep(1)
        text = http.get(page).raise_for_status().text
        row = text.partition("Share decided by a pair")[2].partition("</tr>")[0]
        shares = [float(share) > 0.5 for share in re.findall(r"<b>(.*?)</b>", row)]
        return "no data" not in text and shares == [True, True]

    eventually(shows_pairs, 180)
    graph = re.search(r'href="(/classic[^"]+)', http.get(page).text)[1]
    assert http.get(f"http://127.0.0.1:{project.published[9090]}{graph}").status_code == 200

    project.compose("stop", "traffic")
    sent = json.loads(project.compose("run", "--rm", "--no-deps", "traffic", "--seconds=4").stdout)
    assert list(sent) == ["200"]
    logs = [project.folder / f"{side}.log" for side in SIDES]
    for side, log in zip(SIDES, logs, strict=True):
        project.compose("cp", f"proxy-{side}:/data/proxy/access.log", log)
    seen = observe(infer(read_trace(logs)))
    assert seen.decided_by["live"] > seen.requests / 2
    assert seen.pairs > seen.requests / 4 and seen.split < 0.6 and len(seen.servers) >= 2

    for (mine, own_port), (other, port) in permutations([("a", 8081), ("b", 8082)]):
        assert networks(project, f"proxy-{mine}").keys() == {f"{project.name}_side-{mine}"}
        (theirs,) = networks(project, f"proxy-{other}").values()
        tried = [[f"proxy-{mine}", own_port], [f"proxy-{other}", port], [theirs["IPAddress"], port]]
        tried += [[f"router-{other}", PORTS[f"router-{other}"]]]
        said = project.inside(f"proxy-{mine}", "python3", "-c", REACHABLE, json.dumps(tried))
        assert json.loads(said) == tried[:1]
    for service in ("backend-0", "backend-1", "prometheus"):
        assert project.inside(service, "cat", "/proc/sys/net/ipv4/ip_forward").strip() == "0"
