"""SigMF recordings: read what any tool wrote, and write what survives a crash."""

from .collection import Collection, open_collection, open_recording
from .reader import Recording
from .sinks import MessageSink, SigMFSink
from .source import SigMFSource
from .writer import Writer

__all__ = [
    "Collection",
    "MessageSink",
    "Recording",
    "SigMFSink",
    "SigMFSource",
    "Writer",
    "open_collection",
    "open_recording",
]
