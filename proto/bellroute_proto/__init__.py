"""The gRPC contracts (package `bellroute.v1`) and their generated stubs."""
