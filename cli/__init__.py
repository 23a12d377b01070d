"""The ``hybd`` command, and all that is drawn: tables, plots and the live scope."""

from .app import main

__all__ = ["main"]
