"""Wait against throughput, for every class of strategy and every rival."""

from bellroute.studies.frontier.curves import Advantage, OperatingPoint
from bellroute.studies.frontier.result import Frontier, frontier

__all__ = ["Advantage", "Frontier", "OperatingPoint", "frontier"]
