"""Emulated kits that speak the protocol of iiod, so that an unmodified libiio can drive them."""

from .board import Beacon
from .kits import EmulatedPhaser, EmulatedPluto

__all__ = ["Beacon", "EmulatedPhaser", "EmulatedPluto"]
