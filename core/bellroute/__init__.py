"""Entanglement-assisted load balancing."""
