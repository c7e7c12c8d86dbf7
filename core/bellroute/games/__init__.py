"""Coordination games as data: a game, its table, and a solved strategy."""
