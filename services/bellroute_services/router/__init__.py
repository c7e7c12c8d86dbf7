"""A router, which picks a server from its own request alone."""
