"""Write the reference games as tables: python examples/games/make_games.py [FOLDER]."""

import csv
import itertools
import sys
from pathlib import Path

import numpy as np

from bellroute import Game
from bellroute.model.joint_sizes import JointSizes
from bellroute.solver.routing_table import TableGame


def game(inputs, actions, payoff, chance=lambda x, y: 1, actions_b=None):
    """A game from functions of its labels. The chances are scaled to sum to 1."""
    labels = inputs, inputs, actions, actions_b or actions
    payoffs = np.reshape(
        [payoff(*cell) for cell in itertools.product(*labels)], [*map(len, labels)]
    )
    chances = np.array([[chance(x, y) for y in inputs] for x in inputs])
    return Game(payoffs, chances / chances.sum(), labels[:2], labels[2:])


def hedging(x, y, a, b):
    """Two exchanges each see a signal or none (Ding and Jiang, arXiv:2407.21723)."""
    same = (0, 0.3, 1)[x + y]
    return same if a == b else 1 - same


def rendezvous(size):
    """Each side starts anywhere on a cycle and takes one step. They win if they meet."""
    step = {"left": -1, "right": 1}
    return game(range(size), list(step), lambda x, y, a, b: (x + step[a] - y - step[b]) % size == 0)


def gardiner(x, y, a, b):
    """A game whose best state is not a Bell pair (Gardiner, arXiv:2602.08965)."""
    signs = ("+--+", "-+--", "--+-", "---+", "+---", "-+--", "+++-", "--++", "++--")
    return 1 if signs[3 * x + y][2 * a + b] == "+" else -1


GAMES = {
    "chsh": game((0, 1), (0, 1), lambda x, y, a, b: a ^ b == x * y),
    "hedging": game((0, 1), (0, 1), hedging, lambda x, y: (7, 3)[x] * (7, 3)[y]),
    "rendezvous-3": rendezvous(3),
    "rendezvous-5": rendezvous(5),
    "odd-cycle-5": game(
        range(5), (0, 1), lambda x, y, a, b: (a == b) == (x == y), lambda x, y: (y - x) % 5 < 2
    ),
    "gardiner": game(range(3), (0, 1), gardiner),
    "fortnow-feige-lovasz": game(
        (0, 1), (0, 1), lambda x, y, a, b: a | x != b | y, lambda x, y: not x & y
    ),
    # A fills row x with bits of even parity, B column y with bits of odd, and they must agree.
    "magic-square": game(
        range(3),
        ("000", "011", "101", "110"),
        lambda x, y, a, b: a[y] == b[x],
        actions_b=("001", "010", "100", "111"),
    ),
    "routing-1-10": TableGame(0.8, JointSizes.of([1, 1, 10, 10], [1, 10, 1, 10])).game(4.340909),
}


def write(folder):
    for name, each in GAMES.items():
        rows = list(each.rows())
        with open(folder / f"{name}.csv", "w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(rows[0])
            for *labels, payoff, chance in (row.values() for row in rows):
                writer.writerow([*labels, f"{payoff:.15g}", f"{chance:.15g}"])


if __name__ == "__main__":
    write(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
