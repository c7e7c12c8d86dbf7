"""Which policy suits a workload and a link. docs/advice.md describes the method."""
