"""What the page may ask for, and the experiment and command line that it comes to.

Everything that could name a file, an address or a class is a choice from a fixed list.
"""

import math
import shlex
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, cast

from bellroute.errors import InputError, require
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS, DEFAULT_POLICIES, Settings
from bellroute.model.fleet import FLEET, Fleet
from bellroute.policies.registry import ENTRIES
from bellroute.quantum.link import Link
from bellroute.quantum.measurements import parse_state
from bellroute.quantum.presets import PRESETS
from bellroute.quantum.source import SourceName
from bellroute_loadgen.bench.transports import TransportName

# In the order of their turns. The two that make the gain go first, so that it shows soonest.
_NAMES = {entry.name: entry.example for entry in ENTRIES.values() if entry.policy.live}
_FIRST = {name.partition(":")[0]: name for name in DEFAULT_POLICIES}
POLICIES = {name: ENTRIES[key].summary for key, name in (_FIRST | _NAMES | _FIRST).items() if name}

# What `bellroute bench` assumes, so that the command line can leave these out. "" is not given.
_BENCH_DEFAULTS = {
    "load": f"{Settings.load:g}",
    "split": f"{Settings.split:g}",
    "sizes": Settings.sizes,
    "arrivals": Settings.arrivals,
    "pairing": "paired",
    "warmup_rate": f"{Settings.warmup_rate:g}",
    "policies": ",".join(DEFAULT_POLICIES),
    "source": Settings.source,
    "link": "",
    "fidelity": "",
    "noise": "werner",
    "state": "",
    "availability": "",
    "force_entangled": "",
    "pairs": "",
    "seed": str(Settings.seed),
    "mean_service_ms": f"{DEFAULT_MEAN_SERVICE_MS:g}",
    "transport": "http",
}

# Half a minute a policy: the gain then resolves about 15 s into the second turn.
DEFAULTS = _BENCH_DEFAULTS | {"pairs": "5000"}

# Whole forms, by the label of their button. A light load is slow in real time, so the second takes
# a quick warm-up, which keeps the proof at twice the load that the default one does.
SETTINGS = {
    "The paper's setting": DEFAULTS,
    "A proved win": DEFAULTS
    | {
        "load": "0.04",
        "split": "0.7",
        "sizes": "values:1,10",
        "warmup_rate": "2",
        "policies": "entangled,classical,local-memory",
        "pairs": "1500",
        "mean_service_ms": "2",
    },
}

MAX_PAIRS = 100_000
_MAX_LETTERS = 200
_MORE_LETTERS = {"policies": len(",".join(POLICIES)), "state": 1800}


@dataclass(frozen=True)
class RunForm:
    """A checked form."""

    experiment: Experiment
    transport: TransportName
    values: dict[str, str]

    @property
    def command(self) -> str:
        """The command line that runs the same experiment."""
        words = ["bellroute", "bench", *self.experiment.fleet.flags]
        for name, value in self.values.items():
            if value != _BENCH_DEFAULTS[name] and name != "state":
                flag = f"--{name.replace('_', '-')}"
                words += [flag] if name == "force_entangled" else [flag, value]
        state = self.values["state"]
        return shlex.join(words) + f" --state <(echo {shlex.quote(state)})" * bool(state)

    @property
    def turn_s(self) -> float:
        """About how long each policy's turn takes."""
        experiment = self.experiment
        return (experiment.pairs or 0) / experiment.rate * experiment.unit_s


def _number(values: Mapping[str, str], name: str) -> float:
    try:
        value = float(values[name])
    except ValueError:
        value = math.nan
    require(math.isfinite(value), name, "a number", values[name])
    return value


def _whole(values: Mapping[str, str], name: str) -> int:
    try:
        return int(values[name])
    except ValueError:
        raise InputError(f"{name} must be a whole number, not {values[name]!r}", name) from None


def _link(values: Mapping[str, str]) -> Link:
    name = values["link"]
    require(not name or name in PRESETS, "link", f"one of {', '.join(PRESETS)}", name)
    given = (key for key in ("fidelity", "availability") if values[key])
    changes: dict[str, Any] = {key: _number(values, key) for key in given}
    if values["state"]:
        try:
            changes["state"] = parse_state(values["state"])
        except (ValueError, RecursionError) as error:
            raise InputError(str(error), "state") from None
    return (PRESETS[name].link if name else Link()).changed(noise=values["noise"], **changes)


def _values(given: object) -> dict[str, str]:
    if not isinstance(given, dict):
        raise InputError("the form must be a JSON object")
    for name, value in given.items():
        if name not in DEFAULTS:
            raise InputError(f"the console has no option {name[:_MAX_LETTERS]!r}")
        most = _MAX_LETTERS + _MORE_LETTERS.get(name, 0)
        if not isinstance(value, str) or len(value) > most or not value.expandtabs().isprintable():
            raise InputError(f"{name} must be text of at most {most} characters", name)
    return {name: given.get(name, default).strip() for name, default in DEFAULTS.items()}


def read(given: object, fleet: Fleet = FLEET) -> RunForm:
    """A run on this fleet, from fields that are each text. One that is left out has its default."""
    values = _values(given)
    policies = tuple(filter(None, values["policies"].split(",")))
    if not policies:
        raise InputError("choose at least one policy", "policies")
    for name in policies:
        require(name in POLICIES, "policies", f"among {', '.join(POLICIES)}", name)
    pairs, mean_service_ms = _whole(values, "pairs"), _number(values, "mean_service_ms")
    require(1 <= pairs <= MAX_PAIRS, "pairs", f"from 1 to {MAX_PAIRS}", pairs)
    require(1 <= mean_service_ms <= 1000, "mean_service_ms", "from 1 to 1000", mean_service_ms)
    transport, forced = values["transport"], values["force_entangled"]
    require(transport in ("http", "grpc"), "transport", "http or grpc", transport)
    require(forced in ("", "on"), "force_entangled", "'on' or empty", forced)
    if values["arrivals"].lower() == "trace":
        raise InputError("the console reads no files: replay a trace with bench", "arrivals")
    experiment = Experiment(
        load=_number(values, "load"),
        split=_number(values, "split"),
        sizes=values["sizes"],
        arrivals=values["arrivals"],
        pairing=None if values["pairing"] == "paired" else values["pairing"],
        warmup_rate=_number(values, "warmup_rate"),
        policies=policies,
        source=cast(SourceName, values["source"]),
        link=_link(values),
        force_entangled=bool(forced),
        pairs=pairs,
        seed=_whole(values, "seed"),
        mean_service_ms=mean_service_ms,
        **asdict(fleet),
    )
    return RunForm(experiment, cast(TransportName, transport), values)
