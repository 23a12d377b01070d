"""The SigMF blocks, and the recordings that they read and write."""

from ..formats.sigmf import Collection, Recording, Writer, open_collection, open_recording
from .io import MessageSink, SigMFSink, SigMFSource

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
