"""The broker, which holds runs and emulates the source of pairs."""
