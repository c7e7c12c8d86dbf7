"""Past runs. The folder's names and contents are anyone's, so they are only ever shown as text."""

import contextlib
import functools
import os
from pathlib import Path

from bellroute.errors import InputError
from bellroute.folders import RUN_FILES
from bellroute.reports import wording
from bellroute.reports.numbers import count, interval
from bellroute.stats.result import Result
from bellroute_console.figures import View

MAX_LISTED = 100
_MAX_REPORT_BYTES = 16 << 20


def _folders(runs: Path) -> dict[str, Path]:
    """Each folder, under a name that a URL can hold even if the real one is not UTF-8."""
    try:
        found = list(runs.iterdir())
    except OSError:
        return {}
    return {os.fsencode(path.name).decode(errors="backslashreplace"): path for path in found}


def _files(folder: Path) -> dict[str, Path]:
    """A run's own files. A link could lead anywhere, so none is followed."""
    paths = () if os.path.islink(folder) else (folder / name for name in RUN_FILES)
    return {path.name: path for path in paths if os.path.isfile(path) and not os.path.islink(path)}


def find(runs: Path, name: str, file: str) -> Path | None:
    """One of a run's files. The names are looked up in a listing, and never made into a path."""
    folder = _folders(runs).get(name)
    return None if folder is None else _files(folder).get(file)


def _facts(result: Result) -> dict[str, str]:
    """What there is to compare, by the heading of its row."""
    settings, trace = result.config.settings, result.config.trace
    link = settings.link
    rate = "" if link.rate_hz is None else f", {link.rate_hz:g} pairs/s"
    rate += "" if link.werner else f", {link.noise_name}"
    rate += ", efficiencies {:g} and {:g}".format(*link.efficiencies) if link.lossy else ""
    facts = {
        "gain": interval(result.gain, 4) if result.valid else "none claimed",
        "kind of run": "live" if result.kind == "bench" else "simulated",
        "fleet": str(settings.fleet),
        "load": f"{settings.load:g}",
        "target split": f"{settings.split:.4g}",
        "order": settings.turns,
        "sizes": trace.name if trace else settings.sizes,
        "arrivals": f"{settings.arrivals} ({wording.pairing(settings)})",
        "warm-up rate": f"{settings.warmup_rate:g}",
        "source": f"{settings.source} ({result.pairs_from})",
        "link": f"fidelity {link.fidelity:g}, availability {link.availability:g}{rate}",
        "pairs": count(settings.pairs),
        "mean service": f"{settings.unit_s * 1e3:g} ms",
        "seed": str(settings.seed),
    }
    for name, policy in result.policies.items():
        facts[f"wait of {name}"] = interval(policy.wait)
        facts[f"throughput of {name}"] = interval(policy.throughput)
    return facts


def _unread(reason: str) -> View:
    return {"verdict": "No report", "tone": "plain", "setting": reason, "facts": None}


@functools.lru_cache(2 * MAX_LISTED)
def _summary(report: Path, _changed_s: float, size: int) -> View:
    if report.name != "report.json":
        return _unread("It has records alone: bellroute report makes a report from them.")
    if size > _MAX_REPORT_BYTES:
        return _unread("report.json is too large to be a report")
    try:
        result = Result.read(report)
    except InputError as error:
        return _unread(str(error).replace(str(report), report.name))
    heading, tone = wording.verdict(result)
    setting = " · ".join([f"{result.config.settings.source} source", *wording.setting(result)])
    return {"verdict": heading, "tone": tone, "setting": setting, "facts": _facts(result)}


def listing(runs: Path) -> View:
    """The newest runs, and how many there are in all."""
    found: list[tuple[View, tuple[Path, float, int]]] = []
    for name, folder in _folders(runs).items():
        files = _files(folder)
        if path := files.get("report.json") or files.get("run.json"):
            with contextlib.suppress(OSError):
                # A report can be made again later, but run.json keeps the run's own date.
                stat, unix_s = path.stat(), files.get("run.json", path).stat().st_mtime
                run = {"name": name, "unix_s": unix_s, "files": list(files)}
                found.append((run, (path, stat.st_mtime, stat.st_size)))
    found.sort(key=lambda each: each[0]["unix_s"], reverse=True)
    listed = [run | _summary(*stored) for run, stored in found[:MAX_LISTED]]
    return {"runs": listed, "total": len(found)}
