"""Presenting results: in the terminal, as files, and as pages that work offline."""
