"""The `bellroute export` command that `advise` prints."""

import shlex
from pathlib import Path

from bellroute.errors import InputError
from bellroute.proxies.rules import form_of
from bellroute.proxies.size_from import SizeFrom
from bellroute.studies.advice.result import Advice
from bellroute_proto.addresses import HTTP_PORTS

TABLE = "sizes.csv"


def export_command(advice: Advice, strategy: Path) -> list[tuple[str, str]]:
    """What the command does and its words, unless no proxy can run the advice."""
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
        words += ["--router", f"http://127.0.0.1:{HTTP_PORTS['router-a']}"]
    servers = range(advice.strategy.fleet.servers)
    words += ["--backend", ",".join(f"127.0.0.1:{9000 + server}" for server in servers)]
    words += ["--out", str(strategy.with_name("nginx"))]
    return [(f"{purpose}:", shlex.join(words))]
