"""Blocks that send bursts, and that find them again without knowing the transmitter's timing."""

from .baseband import BurstEqualizer, BurstPrecoder
from .bursts import BurstDemodulator, BurstModulator
from .framer import SyncFramer
from .offsets import TimingOffsets
from .synchronizer import Synchronizer

__all__ = [
    "BurstDemodulator",
    "BurstEqualizer",
    "BurstModulator",
    "BurstPrecoder",
    "SyncFramer",
    "Synchronizer",
    "TimingOffsets",
]
