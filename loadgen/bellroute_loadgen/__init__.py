"""The load generator: benchmarks, the Bell test, and clients of the services."""
