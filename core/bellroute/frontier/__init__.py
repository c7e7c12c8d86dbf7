"""Wait against throughput, for every class of strategy and every rival."""

from bellroute.frontier.curves import Advantage, OperatingPoint
from bellroute.frontier.result import Frontier, frontier

__all__ = ["Advantage", "Frontier", "OperatingPoint", "frontier"]
