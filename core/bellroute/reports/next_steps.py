"""The commands that `advise` ends with."""

import shlex
from pathlib import Path

from bellroute.errors import InputError
from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS
from bellroute.proxies.rules import form_of
from bellroute.proxies.size_from import SizeFrom
from bellroute.studies.advice.result import Advice

# What a command does, and the command.
Step = tuple[str, str]

TABLE = "sizes.csv"
# A bench runs in real time. These keep the printed one to minutes, at a pace that it can hold.
_BENCH_PAIRS = 6000
_BENCH_SERVICE_MS = (2.0, 20.0)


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


def export_steps(advice: Advice, strategy: Path, router_port: int) -> list[Step]:
    """Running the advice in a proxy, unless none can."""
    source = advice.size_fit.size_from if advice.size_fit else SizeFrom()
    try:
        form = form_of(advice.strategy)
    except InputError:
        return []
    words = ["bellroute", "export", "nginx", "--strategy", str(strategy)]
    purpose = "Or run it in nginx or haproxy, in front of your own backends"
    if advice.size_fit:
        spelled = strategy.with_name(TABLE) if source.routes else source.scale
        words += ["--size-from", f"{source.kind}:{spelled}"]
    elif form is None or form.ends:
        mean_s = advice.strategy.mean_service_ms / 1e3
        purpose += f", with each request's seconds in {source.name} (their mean is {mean_s:.3g})"
    if form is None:
        words += ["--router", f"http://127.0.0.1:{router_port}"]
    servers = range(advice.strategy.fleet.servers)
    words += ["--backend", ",".join(f"127.0.0.1:{9000 + server}" for server in servers)]
    words += ["--out", str(strategy.with_name("nginx"))]
    return [(f"{purpose}:", shlex.join(words))]
