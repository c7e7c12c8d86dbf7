"""The search for the tables of `local-memory` and `entangled-memory`."""
