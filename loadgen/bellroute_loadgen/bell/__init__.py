"""The CHSH experiment, and the conformance check of a source of pairs."""
