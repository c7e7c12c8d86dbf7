"""The CHSH experiment: S = E₀₀ + E₀₁ + E₁₀ − E₁₁, at most 2 classically and 2√2 at all."""

import math
from collections.abc import Iterable

CLASSICAL_LIMIT = 2.0
QUANTUM_LIMIT = 2 * math.sqrt(2)

# ANGLES[side][setting], which reach the quantum limit.
ANGLES = ((0.0, math.pi / 4), (math.pi / 8, -math.pi / 8))


def score(setting_a: int, setting_b: int, outcome_a: int, outcome_b: int) -> int:
    """+1 if the round is won and −1 if not. With fair settings, S is four times its mean."""
    return outcome_a * outcome_b * (-1 if setting_a and setting_b else 1)


def estimate(scores: Iterable[int]) -> tuple[float, float] | None:
    """S and its standard error, or None with no rounds."""
    values = list(scores)
    if not values:
        return None
    # Two imagined wins and two losses keep the error honest in a short run (Agresti and Coull).
    cautious = sum(values) / (len(values) + 4)
    return 4 * sum(values) / len(values), 4 * math.sqrt((1 - cautious**2) / (len(values) + 4))
