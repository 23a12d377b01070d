"""Bursts that a receiver can find by itself: their formats, detection, timing and carrier."""

from .bursts import BurstFormat
from .receiver import Burst, BurstReceiver, find_bursts

__all__ = ["Burst", "BurstFormat", "BurstReceiver", "find_bursts"]
