"""Bell states, links, and sources of entangled pairs."""
