"""Routing policies, each defined once for the routers, the simulator and the broker."""
