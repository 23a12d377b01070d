"""The physical layer on plain arrays: modulation, OFDM, coding, filters and synchronization."""

from ..system import moved
from . import old_names
from .coding.transport import TransportBlock
from .ofdm.grid import ResourceGrid
from .sync import Burst, BurstFormat, BurstReceiver, find_bursts

__all__ = ["Burst", "BurstFormat", "BurstReceiver", "ResourceGrid", "TransportBlock", "find_bursts"]

moved.register(old_names.MOVED)
