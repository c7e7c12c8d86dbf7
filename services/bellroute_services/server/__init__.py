"""A server: one first-come, first-served queue and a baseline task."""
