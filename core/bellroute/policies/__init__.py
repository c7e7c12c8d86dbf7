"""Routing policies: one class each, which `registry` finds in any file of this folder."""
