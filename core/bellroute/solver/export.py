"""A solved strategy in forms that a laboratory can use: a table of angles, and a circuit."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from bellroute.arrays import Floats
from bellroute.errors import InputError
from bellroute.model.sizes import Sizes
from bellroute.policies.entangled import Angles, Entangled
from bellroute.policies.strategy import Strategy
from bellroute.quantum.bell import STATES
from bellroute.quantum.planes import Z_X, Planes

COLUMNS = (
    "option",
    "option_weight",
    "size",
    "service_time_ms",
    "size_share",
    "angle_0_rad",
    "angle_1_rad",
    "min_fidelity",
    *(f"axis_{side}{role}_{part}" for side in "ab" for role in (0, 1) for part in "xyz"),
)

_CIRCUIT = """\
input float[64] theta_a;
input float[64] theta_b;
qubit[2] half;
bit[2] server;

// The link's part: prepare {state}. For a herald of another Bell state, router B first applies
// {corrections} to its half.
h half[0];
cx half[0], half[1];
{prepare}
// Router A measures cos(2 theta) {first} + sin(2 theta) {second}. The bit is its request's server.
{turn_a}ry(-2 * theta_a) half[0];
server[0] = measure half[0];

// Router B does the same, by itself.
{turn_b}ry(-2 * theta_b) half[1];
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


def angle_rows(strategy: Strategy, sizes: Sizes) -> Iterator[dict[str, float | None]]:
    """Angles and axes at sizes that span the workload, as in docs/link-model.md.

    Angles that differ by π measure the same thing. They are unwrapped, so that a reader can
    interpolate between rows.
    """
    rule, atoms = _entangled(strategy), sizes.cells().inner
    points = atoms.sizes.tolist()
    for number, option in enumerate(rule.options):
        roles = [[option.at(role, size) for size in points] for role in (0, 1)]
        if option.form != "unused":
            roles = np.unwrap(np.array(roles), period=np.pi).tolist()
        for size, share, *angles in zip(points, atoms.weights.tolist(), *roles, strict=True):
            row: list[float | None] = [number, option.weight, size]
            row += [size * strategy.mean_service_ms, share, *angles, rule.min_fidelity]
            for side, angle in itertools.product((0, 1), angles):
                row += [None] * 3 if angle is None else (rule.planes or Z_X).axis(side, angle)
            yield dict(zip(COLUMNS, row, strict=True))


def _formula(option: Angles, role: int) -> str:
    if option.steps:
        ranges = zip(option.roles[role], (0, *option.steps[role]), strict=True)
        return ", ".join(f"{angle:.12g} from x = {cut:.12g}" for angle, cut in ranges)
    if option.form == "affine":
        u1, v1, u2, v2 = option.roles[role]
        return f"atan2({u2:.12g} {v2:+.12g}*x, {u1:.12g} {v1:+.12g}*x) / 2"
    return " ".join(f"{c:+.12g}*x**{power}" for power, c in enumerate(option.roles[role]))


def _gate(rotation: Floats, qubit: int) -> str:
    """The statement that turns a qubit's Bloch sphere by this matrix, if it turns it at all."""
    if np.allclose(rotation, np.eye(3), rtol=0, atol=1e-7):
        return ""
    x, y, z, w = Rotation.from_matrix(rotation).as_quat().tolist()
    theta = 2 * math.atan2(math.hypot(x, y), math.hypot(z, w))
    mean, half = math.atan2(z, w), math.atan2(-x, y)
    return f"u3({theta:.12g}, {mean + half:.12g}, {mean - half:.12g}) half[{qubit}];\n"


def _circuit(planes: Planes) -> str:
    # Each matrix takes a plane's first vector to Z and its second to X.
    a, b = (np.array([x, np.cross(z, x), z]) for z, x in (planes.a, planes.b))
    mirror, plain = np.diag([1, -1, 1]), planes.a == planes.b == Z_X.a
    z, x, both = (STATES[planes.bell_state ^ change] for change in (1, 2, 3))
    prepare = _gate(b.T @ mirror @ a @ mirror, 1)
    return _CIRCUIT.format(
        state="the link's state, here without its noise" if prepare else "phi+",
        corrections=f"z ({z}), x ({x}), or both ({both})",
        prepare=prepare,
        first="Z" if plain else "first",
        second="X" if plain else "second",
        turn_a=_gate(a, 0),
        turn_b=_gate(b, 1),
    )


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
    if any(option.steps for option in rule.options):
        lines.append("These angles are for joint sizes, so router A always has role 0.")
    if rule.planes:
        for side, plane in (("A", rule.planes.a), ("B", rule.planes.b)):
            first, second = (", ".join(f"{part:z.9f}" for part in axis) for axis in plane)
            lines.append(f"Router {side}'s Bloch vectors: first ({first}), second ({second}).")
        lines += [
            "To remove bias, a fair shared coin negates both bits, and on a fair coin of its own",
            "each router adds pi/2 to its angle and negates its bit. Neither changes the split.",
        ]
    if rule.min_fidelity:
        lines.append(f"A pair whose fidelity is below {rule.min_fidelity:.6f} counts as missing.")
    lines.append("With no pair, both routers use the fallback in the strategy file (solve --out).")
    comments = "".join(f"// {line}\n" for line in lines)
    return f'OPENQASM 3.0;\ninclude "stdgates.inc";\n\n{comments}\n{_circuit(rule.planes or Z_X)}'
