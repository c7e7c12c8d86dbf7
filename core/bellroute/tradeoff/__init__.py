"""Wait against throughput, for every class of strategy and every rival."""

from bellroute.tradeoff.curves import Advantage, OperatingPoint
from bellroute.tradeoff.result import Frontier, frontier

__all__ = ["Advantage", "Frontier", "OperatingPoint", "frontier"]
