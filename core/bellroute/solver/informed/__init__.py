"""Routers that know both servers' state, and lack only each other's present size.

No classical policy does better than such routers can. docs/mathematics.md has the proofs.
"""
