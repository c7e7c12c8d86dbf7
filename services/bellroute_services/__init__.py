"""The broker, the routers, the servers, and the supervisor that runs them locally."""
