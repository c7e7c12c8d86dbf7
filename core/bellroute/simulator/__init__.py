"""The experiment in model time."""
