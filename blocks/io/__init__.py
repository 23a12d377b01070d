"""Blocks that exchange streams with files and with other programs."""

from .gnuradio_sink import GNURadioSink
from .gnuradio_source import GNURadioSource
from .sigmf_sinks import MessageSink, SigMFSink
from .sigmf_source import SigMFSource

__all__ = ["GNURadioSink", "GNURadioSource", "MessageSink", "SigMFSink", "SigMFSource"]
