"""Coordination games as data: the table, a solved strategy, and the routing game of a workload."""
