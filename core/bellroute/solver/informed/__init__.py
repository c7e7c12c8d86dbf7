"""Routers that know both servers' state, and lack only each other's present size.

No classical policy that sends each job on arrival does better. docs/mathematics.md has the proof.
"""
