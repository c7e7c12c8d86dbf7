"""Whether the gain of two routers lasts in a fleet whose routers are matched in twos.

The gain is the one that `simulate` measures at equal throughput. Its classical policy is solved
for two servers, and a fleet's queues see smoother arrivals, so the policies solved for lighter
loads are run too, and the least gain is shown. It takes a minute or two.
"""

from dataclasses import replace

from bellroute import Experiment, simulate
from bellroute.simulator.run import run_policies
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import make_plan
from bellroute.stats.gain import measured_gain
from bellroute.stats.result import Gain

# Each setting, with the requests that it takes to resolve its gain.
SETTINGS = {
    "The paper's setting": (Experiment(), 16_000_000),
    "Light load": (Experiment(sizes="values:1,10", load=0.02, split=0.69), 2_000_000),
}
FLEETS = ((2, 2, 1), (8, 2, 1), (2, 8, 1), (8, 8, 1), (64, 64, 1), (3, 3, 1), (8, 8, 2), (8, 8, 4))
POLICIES = ("entangled", "round-robin", "least-connections", "size-interval")
POLICY_REQUESTS = 2_000_000
OTHER_LOADS = (0.02, 0.5)


def gains(experiment: Experiment) -> list[Gain]:
    """The gain over `classical`, and then over each other policy that the other loads give."""
    solver, split = Solver(experiment.model), experiment.split
    plan = make_plan(replace(experiment, policies=("entangled", "classical")))
    others = (Solver(replace(experiment.model, load=load)) for load in OTHER_LOADS)
    classical = dict.fromkeys([plan.rules["classical"], *(s.classical_rule(split) for s in others)])
    neighbours = (solver.classical_rule(split + step) for step in (-0.05, 0.05))
    rules = [plan.rules["entangled"], *neighbours, *classical]
    named = {str(place): rule for place, rule in enumerate(rules)}
    ours, lower, higher, *theirs = run_policies(experiment, named).values()
    return [measured_gain(ours, each, lower, higher) for each in theirs]


def shown(gain: Gain) -> str:
    return f"{gain.mean:.4f} ± {gain.high - gain.mean:.4f}"


def main() -> None:
    for title, (setting, requests) in SETTINGS.items():
        print(f"\n{title}: each policy's wait / throughput")
        print("| routers, servers, slots | gain | least gain |", " | ".join(POLICIES), "|")
        for routers, servers, slots in FLEETS:
            fleet = replace(setting, routers=routers, servers=servers, slots=slots)
            found = gains(replace(fleet, pairs=requests // routers))
            result = simulate(replace(fleet, pairs=POLICY_REQUESTS // routers, policies=POLICIES))
            cells = [
                f"{routers}, {servers}, {slots}",
                shown(found[0]),
                shown(min(found, key=lambda gain: gain.mean)),
                *(
                    each.unstable or f"{each.wait.mean:.4f} / {each.throughput.mean:.4f}"
                    for each in result.policies.values()
                ),
            ]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
