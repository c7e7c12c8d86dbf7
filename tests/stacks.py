"""Real stacks for tests, and short ways to call them."""

import functools
import secrets
import subprocess
import sys
import time

import httpx

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.runs import RunSpec, Standing
from bellroute.solver.planning import make_plan, make_strategy
from bellroute.versioned import to_data
from bellroute_proto.channels import bearer
from bellroute_services.supervisor import LocalStack

BELLROUTE = [sys.executable, "-m", "bellroute_cli"]

http = httpx.Client(timeout=60, trust_env=False)


def bellroute(*arguments, **options):
    """Run the command to its end."""
    command = [*BELLROUTE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def eventually(condition, deadline_s=60):
    """The condition's first true value. A service that is not listening yet counts as false."""
    end = time.monotonic() + deadline_s
    while True:
        try:
            if value := condition():
                return value
        except httpx.TransportError:
            pass
        assert time.monotonic() < end, "the condition never came to hold"
        time.sleep(0.05)


@functools.cache
def rule(name="entangled"):
    return make_plan(Experiment(policies=(name,))).rules[name]


def local_stack(settings=None, policy="entangled", only=(), **experiment):
    """A stack to use in a `with`. Its measurement deadline is long, for a busy test machine."""
    wanted = Experiment(policies=(policy,), **experiment)
    strategy = make_strategy(wanted, make_plan(wanted).rules, policy)
    settings = dict(settings or {})
    settings["router"] = {"measure_deadline_ms": 2000, **settings.get("router", {})}
    return LocalStack(Standing(strategy, wanted.link), settings, only=only)


def url(local, name, path=""):
    return local.stack.services[name].http + path


def status(local, name):
    return http.get(url(local, name, "/v1/status")).json()


def control(local, method, path, body=None):
    headers = bearer(local.stack.control_token)
    return http.request(method, url(local, "broker", path), json=body, headers=headers)


def post(local, side, path="/v1/decide", **request):
    return http.post(url(local, f"router-{side}", path), json=request)


def open_run(local, sizes_s=None, seed=1, **spec):
    """A run that every router is ready for. With `sizes_s` it is an announced stream."""
    if sizes_s is not None:
        spec = {"source": "stream", "pairs": len(sizes_s), **spec}
    run_id = secrets.token_hex(4)
    body = {
        "spec": to_data(RunSpec(**{"rule": rule(), "fleet": local.stack.fleet, **spec})),
        "seed": seed,
        "run_id": run_id,
    }
    control(local, "POST", "/v1/runs", body).raise_for_status()
    for start in range(0, len(sizes_s or ()), 10_000):
        part = {"start": start, "sizes": sizes_s[start : start + 10_000]}
        control(local, "POST", f"/v1/runs/{run_id}/sizes", part).raise_for_status()
    for name in local.stack.fleet.router_names:
        state = url(local, name, f"/v1/runs/{run_id}")
        eventually(lambda state=state: http.get(state).json().get("ready"))
    return run_id
