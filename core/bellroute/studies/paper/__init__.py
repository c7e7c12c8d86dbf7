"""The methods and claims of the paper that Bellroute builds on.

F. Ferreira da Silva and S. Wehner, "Entanglement improves coordination in distributed systems",
arXiv:2602.04588.
"""
