"""SigMF recordings: read what any tool wrote, and write what survives a crash."""

from .collection import Collection, open_collection, open_recording
from .reader import Recording
from .writer import Writer

__all__ = ["Collection", "Recording", "Writer", "open_collection", "open_recording"]
