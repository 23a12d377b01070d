"""Blocks that send bursts, and that find them again without knowing the transmitter's timing."""

from .bursts import BurstDemodulator, BurstModulator

__all__ = ["BurstDemodulator", "BurstModulator"]
