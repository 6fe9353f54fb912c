"""SimPy processes: phones, traffic, the base station and the backhaul."""

from .cell import Cell
from .channel import Bursts

__all__ = ["Bursts", "Cell"]
