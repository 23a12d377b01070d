"""The physical layer on plain arrays: modulation, OFDM and coding."""

from .coding.transport import TransportBlock

__all__ = ["TransportBlock"]
