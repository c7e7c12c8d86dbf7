"""Request logs: what one is, and how one is read."""
