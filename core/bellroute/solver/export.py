"""A solved routing strategy as a table of angles, and its state and axes for circuits."""

import itertools
from collections.abc import Iterator

import numpy as np

from bellroute.arrays import Complexes
from bellroute.errors import InputError
from bellroute.model.sizes import Sizes
from bellroute.policies.entangled import Entangled
from bellroute.policies.strategy import Strategy
from bellroute.quantum import qasm
from bellroute.quantum.bell import STATES
from bellroute.quantum.planes import Z_X, Planes
from bellroute.quantum.state import density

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
    *(f"server_if_lost_{role}" for role in (0, 1)),
)


def entangled_rule(strategy: Strategy) -> Entangled:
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
    rule, atoms = entangled_rule(strategy), sizes.cells().inner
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
            defaults = (option.default(role, size) for role in (0, 1))
            row += [None if each is None else int(each < 0) for each in defaults]
            yield dict(zip(COLUMNS, row, strict=True))


def ideal_state(planes: Planes) -> Complexes:
    """The planes' own state, or the maximally entangled one that is Φ+ in their frames."""
    if planes.state:
        return planes.state.matrix
    pauli = np.eye(4)
    pauli[1:, 1:] = qasm.frame(*planes.a).T @ np.diag([1, -1, 1]) @ qasm.frame(*planes.b)
    return density(pauli)


def to_qasm(strategy: Strategy) -> str:
    """OpenQASM 3 for one pair, with the two angles as inputs."""
    planes = entangled_rule(strategy).planes or Z_X
    z, x, both = (STATES[planes.bell_state ^ change] for change in (1, 2, 3))
    comments = [
        f"Bellroute circuit, format version 1: load {strategy.load:g}, split {strategy.split:g}.",
        "solve --angles writes theta for each size. The two bits are the requests' servers.",
        f"For another herald, router B first applies z ({z}), x ({x}), or both ({both}).",
    ]
    a, b = (
        [*qasm.turn(qasm.frame(*plane)), f"ry(-2 * theta_{side})"]
        for side, plane in zip("ab", (planes.a, planes.b), strict=True)
    )
    return qasm.circuit(comments, ideal_state(planes), a, b, inputs=("theta_a", "theta_b"))
