"""Sizes, arrivals, the fleet, the baseline task, and the queueing formulas."""
