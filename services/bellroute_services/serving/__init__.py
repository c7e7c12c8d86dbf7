"""What every service shares: settings, HTTP and gRPC handling, and the event loop."""
