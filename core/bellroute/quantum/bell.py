"""The four Bell states, and how router B turns any of them into Φ+.

A measurement at angle θ is of cos 2θ · Z + sin 2θ · X. On Φ+ it gives E[ab] = cos 2(θ_A − θ_B).
The other states mirror B's angle, negate its outcome, or both. Each change is its own inverse,
so B corrects for a state by making the same change. The change between states j and k is that of
state j XOR k.
"""

STATES = ("phi+", "phi-", "psi+", "psi-")
ANGLE_SIGN = (1, -1, -1, 1)
OUTCOME_SIGN = (1, 1, -1, -1)
# What each state's gate on B's qubit (I, Z, X, Y) does to the Pauli operators I, X, Y and Z.
PAULI_SIGNS = ((1, 1, 1, 1), (1, -1, -1, 1), (1, 1, -1, -1), (1, -1, 1, -1))
