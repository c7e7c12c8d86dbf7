"""What the page may ask for, and the experiment and command line that it comes to.

Everything that could name a file, an address or a class is a choice from a fixed list.
"""

import shlex
from dataclasses import asdict, dataclass
from typing import Any

from bellroute.errors import InputError, require
from bellroute.experiment.experiment import OPTIONS, Experiment
from bellroute.experiment.settings import DEFAULT_POLICIES
from bellroute.model.fleet import FLEET, Fleet
from bellroute.options import flag
from bellroute.policies.registry import ENTRIES
from bellroute.quantum.measurements import parse_state
from bellroute.quantum.presets import PRESETS
from bellroute_loadgen.bench.driver import LONG_SCALE_PAIRS, needs_long_scale
from bellroute_loadgen.bench.transports import TransportName

# In the order of their turns. The two that make the gain go first, so that it shows soonest.
_NAMES = {entry.name: entry.example for entry in ENTRIES.values() if entry.policy.live}
_FIRST = {name.partition(":")[0]: name for name in DEFAULT_POLICIES}
POLICIES = {name: ENTRIES[key].summary for key, name in (_FIRST | _NAMES | _FIRST).items() if name}

# What `bellroute bench` assumes, so that the command line can leave these out. "" is not given.
_FIELDS = (
    *("load", "split", "sizes", "arrivals", "pairing", "warmup_rate", "policies", "source", "link"),
    *("fidelity", "noise", "state", "availability", "force_entangled", "pairs", "seed"),
    *("order", "efficiency"),
)
_BENCH_DEFAULTS = {name: OPTIONS[name].default_text for name in _FIELDS} | {
    "pairing": "paired",
    "fidelity": "",  # The link's own, as are the next two.
    "availability": "",
    "efficiency": "",
    "mean_service_ms": "",
    "transport": "http",
}

# Half a minute a policy: the gain then resolves about 15 s into the second turn.
DEFAULTS = _BENCH_DEFAULTS | {"pairs": "5000"}

# Whole forms, by the label of their button.
SETTINGS = {
    "The paper's setting": DEFAULTS,
    "A proved win": DEFAULTS
    | {"load": "0.02", "split": "0.4", "sizes": "values:1,10", "order": "short-first"}
    | {"policies": "entangled,classical", "pairs": str(LONG_SCALE_PAIRS)},
}

MAX_PAIRS = 100_000
# About what a pair takes in a run that picks a long time scale.
_LONG_PAIR_S = 0.05
_MAX_LETTERS = 200
_MORE_LETTERS = {"policies": len(",".join(POLICIES)), "state": 1800}


@dataclass(frozen=True)
class RunForm:
    experiment: Experiment
    transport: TransportName
    values: dict[str, str]

    @property
    def command(self) -> str:
        """The command line that runs the same experiment."""
        words = ["bellroute", "bench", *self.experiment.fleet.flags]
        for name, value in self.values.items():
            if value != _BENCH_DEFAULTS[name] and name != "state":
                words += [flag(name)] if name == "force_entangled" else [flag(name), value]
        state = self.values["state"]
        return shlex.join(words) + f" --state <(echo {shlex.quote(state)})" * bool(state)

    @property
    def turn_s(self) -> float:
        """About how long each policy's turn takes."""
        experiment = self.experiment
        pair_s = experiment.unit_s / experiment.rate
        return (experiment.pairs or 0) * (_LONG_PAIR_S if needs_long_scale(experiment) else pair_s)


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
    policies, link, forced = values["policies"], values["link"], values["force_entangled"]
    require(bool(policies), "policies", "one or more", policies)
    for name in policies.split(","):
        require(name in POLICIES, "policies", f"among {', '.join(POLICIES)}", name)
    require(not link or link in PRESETS, "link", f"one of {', '.join(PRESETS)}", link)
    require(forced in ("", "on"), "force_entangled", "'on' or empty", forced)
    if values["arrivals"].lower() == "trace":
        raise InputError("the console reads no files: replay a trace with bench", "arrivals")
    options: dict[str, Any] = {n: v for n, v in values.items() if v != _BENCH_DEFAULTS[n]}
    transport = options.pop("transport", "http")
    require(transport in ("http", "grpc"), "transport", "http or grpc", transport)
    if "state" in options:
        try:
            options["state"] = parse_state(options["state"])
        except (ValueError, RecursionError) as error:
            raise InputError(str(error), "state") from None
    experiment = Experiment(**asdict(fleet)).changed(**options)
    pairs, unit_ms = experiment.pairs or 0, experiment.unit_s * 1e3
    require(1 <= pairs <= MAX_PAIRS, "pairs", f"from 1 to {MAX_PAIRS}", values["pairs"])
    require(1 <= unit_ms <= 1000, "mean_service_ms", "from 1 to 1000", unit_ms)
    return RunForm(experiment, transport, values)
