"""The ``hybd`` command, and all that is drawn: tables, plots and the live scope."""

from ..system import moved
from . import old_names
from .app import main

__all__ = ["main"]

moved.register(old_names.MOVED)
