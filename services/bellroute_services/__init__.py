"""The broker, the routers and the servers."""
