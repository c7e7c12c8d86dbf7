"""Version 1 of the contracts. `make stubs` regenerates the `_pb2` files."""
