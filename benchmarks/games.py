"""The game solver's speed and values, beside toqito's on the same games.

toqito 1.3 needs Python 3.12 or newer, so it runs under an interpreter of its own:

    micromamba create -p toqito-env -c conda-forge python=3.12 pip
    toqito-env/bin/pip install 'toqito>=1.3'
    python benchmarks/games.py --toqito-python toqito-env/bin/python

Times are processor seconds, after one call that loads and compiles. A see-saw's is the least of
`--repeats` calls, for both solvers. toqito's classical value for 20 inputs takes about 1.5 GB.
Exits with 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import time
from importlib import metadata
from operator import itemgetter
from pathlib import Path

import numpy as np

MIN_SPEEDUP = 20
EXAMPLES = Path(__file__).parents[1] / "examples" / "games"


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def toqito_value(task, payoffs, chances):
    from toqito.nonlocal_games.nonlocal_game import NonlocalGame

    game = NonlocalGame(np.array(chances), np.array(payoffs).transpose(2, 3, 0, 1))
    return game.classical_value() if task == "classical" else game.quantum_value_lower_bound(seed=0)


def serve_toqito():
    """Answer each line of standard input. This part runs under toqito's interpreter."""
    toqito_value("see-saw", np.ones((1, 1, 2, 2)), [[1.0]])
    print(metadata.version("toqito"), flush=True)
    for line in sys.stdin:
        print(json.dumps(timed(toqito_value, *json.loads(line))), flush=True)


def our_value(task, game):
    from bellroute import Link
    from bellroute.quantum.link import Demand
    from bellroute.solver.entangled import GameSolver

    solver, link = GameSolver(game), Link(state="best")
    if task == "classical":
        return solver.classical
    # toqito's see-saw optimises the state too.
    return solver.classical + solver.entangled(link, link.quality(Demand(1.0)))[1]


def random_game(inputs, actions):
    from bellroute import Game

    payoffs = np.random.default_rng(0).normal(size=(inputs, inputs, actions, actions))
    # Otherwise each side's own preference outweighs coordination, and entanglement seldom helps.
    alone = payoffs.mean(axis=2, keepdims=True) + payoffs.mean(axis=3, keepdims=True)
    return Game(payoffs - 0.9 * alone)


def compare(ask, repeats):
    """Print each case, and give the targets that were missed."""
    from bellroute import Game
    from bellroute.solver.npa import quantum_bound

    sizes = [(16, 2), (20, 2), (12, 3), (9, 4)]
    cases = [("classical", "{} inputs, {} actions".format(*s), random_game(*s)) for s in sizes]
    for name in ("chsh", "hedging", "gardiner", "odd-cycle-5", "rendezvous-5", "magic-square"):
        cases.append(("see-saw", name, Game.read(EXAMPLES / f"{name}.csv")))
    cases += [("see-saw", f"4 inputs, {count} actions", random_game(4, count)) for count in (2, 3)]
    our_value("classical", cases[0][2])
    print(f"{'':32}{'ours':>12}{'toqito':>12}{'ours, s':>10}{'toqito, s':>11}{'ratio':>8}")
    times = {}
    for task, name, game in cases:
        calls = range(repeats if task == "see-saw" else 1)
        ours, our_s = min((timed(our_value, task, game) for _ in calls), key=itemgetter(1))
        theirs, times[name] = min((ask(task, game) for _ in calls), key=itemgetter(1))
        ratio = times[name] / our_s
        figures = f"{ours:12.7f}{theirs:12.7f}{our_s:10.4f}{times[name]:11.3f}{ratio:8.0f}"
        print(f"{task:11}{name:21}{figures}", flush=True)
        if ratio < MIN_SPEEDUP:
            yield f"{task}, {name}: under {MIN_SPEEDUP} times as fast"
        if task == "see-saw":
            # toqito's programs are solved roughly, and can pass a bound that no strategy does.
            theirs = min(theirs, quantum_bound(game.weights, ours + 1e-7)[0]) - 1e-6
        if ours < theirs - 1e-12:
            yield f"{task}, {name}: a worse value"
    ours, theirs = (
        timed(our_value, "classical", random_game(26, 2))[1],
        times["20 inputs, 2 actions"],
    )
    print(f"26 inputs take {ours:.2f} s, and toqito's 20 take {theirs:.2f} s.")
    if ours > theirs:
        yield "26 inputs take longer than toqito's 20"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--toqito-python", required=True, help="an interpreter that has toqito")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    command = [given.toqito_python, __file__, "serve"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        version = peer.stdout.readline().strip()
        if not version or tuple(map(int, version.split(".")[:2])) < (1, 3):
            sys.exit("toqito 1.3 or newer is needed: older ones are wrong on negative payoffs")
        print(f"toqito {version}")

        def ask(task, game):
            question = task, game.payoffs.tolist(), game.chances.tolist()
            print(json.dumps(question), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        missed = list(compare(ask, given.repeats))
    sys.exit("\n".join(f"MISSED {each}" for each in missed) or 0)


if __name__ == "__main__":
    serve_toqito() if sys.argv[1:] == ["serve"] else main()
