"""A solved strategy in forms that a laboratory can use: a table of angles, and a circuit."""

import csv
import io

import numpy as np

from bellroute.errors import InputError
from bellroute.model.sizes import Sizes
from bellroute.policies.entangled import Angles, Entangled
from bellroute.policies.strategy import Strategy

COLUMNS = (
    "option",
    "option_weight",
    "size",
    "service_time_ms",
    "size_share",
    "angle_0_rad",
    "angle_1_rad",
    "min_fidelity",
)

_CIRCUIT = """\
input float[64] theta_a;
input float[64] theta_b;
qubit[2] half;
bit[2] server;

// The link's part: prepare phi+. For a herald of another Bell state, router B first applies
// z (phi-), x (psi+), or both (psi-) to its half.
h half[0];
cx half[0], half[1];

// Router A measures cos(2 theta) Z + sin(2 theta) X. The bit is its request's server.
ry(-2 * theta_a) half[0];
server[0] = measure half[0];

// Router B does the same, by itself.
ry(-2 * theta_b) half[1];
server[1] = measure half[1];
"""


def _entangled(strategy: Strategy) -> Entangled:
    rule = strategy.rules.get("entangled")
    if not isinstance(rule, Entangled):
        raise InputError(
            "there are no angles to export, because pairs do not help here and the best strategy "
            "is classical: add --force-entangled to export the best angles all the same"
        )
    return rule


def angle_table(strategy: Strategy, sizes: Sizes) -> str:
    """CSV of each role's angle at sizes that span the workload. docs/links.md names the columns.

    Angles that differ by π measure the same thing. They are unwrapped, so that a reader can
    interpolate between rows.
    """
    rule, atoms = _entangled(strategy), sizes.cells().inner
    points = atoms.sizes.tolist()
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    for number, option in enumerate(rule.options):
        roles = [[option.at(role, size) for size in points] for role in (0, 1)]
        if option.form != "unused":
            roles = np.unwrap(np.array(roles), period=np.pi).tolist()
        for size, share, *angles in zip(points, atoms.weights.tolist(), *roles, strict=True):
            time_ms = size * strategy.mean_service_ms
            row = [number, option.weight, size, time_ms, share, *angles, rule.min_fidelity]
            writer.writerow(row)
    return text.getvalue()


def _formula(option: Angles, role: int) -> str:
    if option.form == "affine":
        u1, v1, u2, v2 = option.roles[role]
        return f"atan2({u2:.12g} {v2:+.12g}*x, {u1:.12g} {v1:+.12g}*x) / 2"
    return " ".join(f"{c:+.12g}*x**{power}" for power, c in enumerate(option.roles[role]))


def to_qasm(strategy: Strategy) -> str:
    """OpenQASM 3 for one pair, with the two angles as inputs and their formulas in comments."""
    rule = _entangled(strategy)
    lines = [
        f"Bellroute circuit, format version 1: load {strategy.load:g}, split {strategy.split:g}.",
        "For each pair, one shared coin picks an option by weight, and a fair one says which",
        "router has role 0. A router's angle is its role's function of its request's size x,",
        f"the service time over {strategy.mean_service_ms:g} ms.",
    ]
    for number, option in enumerate(rule.options):
        lines.append(f"option {number}, weight {option.weight:.12g}")
        if option.form == "unused":
            lines.append("  leave the pair alone, and fall back")
        else:
            lines += [f"  role {role}: theta = {_formula(option, role)}" for role in (0, 1)]
    if rule.min_fidelity:
        lines.append(f"A pair whose fidelity is below {rule.min_fidelity:.6f} counts as missing.")
    lines.append("With no pair, both routers use the fallback in the strategy file (solve --out).")
    comments = "".join(f"// {line}\n" for line in lines)
    return f'OPENQASM 3.0;\ninclude "stdgates.inc";\n\n{comments}\n{_CIRCUIT}'
