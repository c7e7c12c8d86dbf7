"""Routing policies: one class in one file each. `registry` finds them."""
