"""The physical layer on plain arrays: modulation, OFDM and coding."""

from .coding.transport import TransportBlock
from .grid import ResourceGrid

__all__ = ["ResourceGrid", "TransportBlock"]
