"""Questions that are answered with the solver and the simulator."""
