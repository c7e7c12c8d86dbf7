"""What to do with advice: the line of configuration to change, and the commands that run it."""

import shlex
from contextlib import suppress
from itertools import count
from pathlib import Path

from bellroute.errors import InputError
from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS
from bellroute.proxies.deployment import Deployment, address
from bellroute.proxies.rules import form_of
from bellroute.proxies.size_from import SizeFrom
from bellroute.studies.advice.models import EVERYDAY
from bellroute.studies.advice.result import Advice

# What a command does, and the command.
Step = tuple[str, str]

TABLE = "sizes.csv"
# A bench runs in real time. These keep the printed one to minutes, at a pace that it can hold.
_BENCH_PAIRS = 6000
_BENCH_SERVICE_MS = (2.0, 20.0)
# By log format: where a balancer is set, and the line for each of `EVERYDAY` that the proxy has.
# fmt: off
_LINES = {
    "nginx": ("nginx's upstream block", "remove any balancing method", "zone app 256k; least_conn;",
              "zone app 256k; random two least_conn;", "random;"),
    "haproxy": ("HAProxy's backend section", "balance roundrobin", "balance leastconn",
                "balance random(2)", "balance random(1)"),
    "envoy": ("Envoy's cluster", "lb_policy: ROUND_ROBIN",
              "lb_policy: LEAST_REQUEST` and `least_request_lb_config: {choice_count: 16}",
              "lb_policy: LEAST_REQUEST", "lb_policy: RANDOM"),
    "istio": ("the DestinationRule's loadBalancer", "simple: ROUND_ROBIN", "",
              "simple: LEAST_REQUEST", "simple: RANDOM"),
    "caddy": ("Caddy's reverse_proxy", "lb_policy round_robin", "lb_policy least_conn",
              "lb_policy random_choose 2", "lb_policy random"),
    "aws-alb": ("the target group", "load_balancing.algorithm.type=round_robin",
                "load_balancing.algorithm.type=least_outstanding_requests"),
}
# fmt: on


def holds(advice: Advice) -> bool:
    """Whether its figures rest on holding jobs, which a router can do and a proxy alone cannot."""
    return advice.settings.turns == "short-first" and not advice.settings.unpaired


def bench_step(advice: Advice, strategy: Path, logs: list[str], flags: list[str]) -> Step:
    """Measuring the advice on real services. `flags` repeat the user's workload and link."""
    settings = advice.settings
    bench = ["bellroute", "bench", "--strategy", str(strategy)]
    bench += [word for log in logs for word in ("--trace", log)]
    bench += [] if settings.arrivals == "poisson" else ["--arrivals", settings.arrivals]
    if settings.process.kind == "trace":
        bench += ["--pairing", "paired"] if settings.paired else []
        if advice.workload.requests > settings.routers * _BENCH_PAIRS:
            bench += ["--pairs", str(_BENCH_PAIRS)]
    bench += ["--policies", ",".join(advice.strategy.rules)]
    purpose = f"Measure {' and '.join(advice.strategy.rules)} on real services"
    service_ms, (least, most) = advice.strategy.mean_service_ms, _BENCH_SERVICE_MS
    # A link's rate and memory are in real time, so a policy that uses it must not be hurried.
    may_hurry = not advice.policies[advice.deployable].uses_pairs
    if service_ms < least or (service_ms > most and may_hurry):
        bench += ["--mean-service-ms", f"{DEFAULT_MEAN_SERVICE_MS:g}"]
        purpose += f", with time scaled to a mean service of {DEFAULT_MEAN_SERVICE_MS:g} ms"
    purpose += ", with the log on standard input again" if "-" in logs else ""
    purpose += " (waits are then in mean service times)" if advice.unit_ms else ""
    return f"{purpose}:", shlex.join(bench + flags)


def up_step(advice: Advice, strategy: Path, from_log: bool, flags: list[str]) -> Step:
    serve, service_ms = "Run it", advice.strategy.mean_service_ms
    if from_log and advice.unit_ms is None:
        each_s = service_ms / 1e3 / advice.workload.mean_size
        serve += f", sending {each_s:.3g} s of service_time for each unit of the log's sizes"
    if advice.workload.estimate_correlation is not None:
        serve += f", sending each request an estimated_time whose mean is {service_ms / 1e3:.6g} s"
    return f"{serve}:", shlex.join(["bellroute", "up", "--strategy", str(strategy), *flags])


def _addresses(advice: Advice) -> list[str]:
    """The log's own backends if a proxy can take them as they are, and otherwise local ones."""
    servers, names = advice.strategy.fleet.servers, advice.backends.names if advice.backends else ()
    with suppress(InputError):
        if len(names) == servers:
            return [address(name, "backend") for name in names]
    return [f"127.0.0.1:{9000 + server}" for server in range(servers)]


def export_steps(advice: Advice, strategy: Path, router_port: int) -> list[Step]:
    """Running the advice in a proxy, unless none can."""
    source = advice.size_fit.size_from if advice.size_fit else SizeFrom()
    try:
        form = form_of(advice.strategy)
    except InputError:
        return []
    if form and holds(advice):
        return []
    if form is None and advice.recommended.startswith("round-robin:"):
        return []  # These are the weights that the user's proxy already has.
    proxy = "haproxy" if dialect(advice) == "haproxy" else "nginx"
    words, backends = (
        ["bellroute", "export", proxy, "--strategy", str(strategy)],
        _addresses(advice),
    )
    purpose = f"A whole configuration for {proxy}"
    if advice.backends is None or backends[0] not in advice.backends.names:
        purpose += ", with your own --backend"
    if advice.size_fit:
        spelled = strategy.with_name(TABLE) if source.routes else source.scale
        words += ["--size-from", f"{source.kind}:{spelled}"]
    elif form is None or form.ends:
        mean_s = advice.strategy.mean_service_ms / 1e3
        purpose += f", given each request's seconds in {source.name} (their mean is {mean_s:.3g})"
    if form is None:
        words += ["--router", f"http://127.0.0.1:{router_port}"]
    free = next(at for port in count(8080) if (at := f"127.0.0.1:{port}") not in backends)
    words += ["--listen", free] * (free != Deployment.listen)
    words += ["--backend", ",".join(backends), "--out", str(strategy.with_name(proxy))]
    return [(f"{purpose}:", shlex.join(words))]


def dialect(advice: Advice) -> str:
    """The proxy that wrote the log, or else nginx."""
    name = ((advice.backends and advice.backends.log_format) or "").removeprefix("bellroute-")
    return name if name in _LINES else "nginx"


def line_to_change(advice: Advice) -> str | None:
    """Where to write what, if one line of the proxy's configuration runs the advice."""
    proxy, fleet = dialect(advice), advice.settings.fleet
    place, *lines = _LINES[proxy]
    line = dict(zip(EVERYDAY, lines, strict=False)).get(advice.recommended)
    if not line or holds(advice):
        return None
    weights = f", with weights {', '.join(map(str, fleet.weights))}" if fleet.speeds else ""
    return f"in {place}, {line if line.startswith('remove') else f'write `{line}`'}{weights}"
