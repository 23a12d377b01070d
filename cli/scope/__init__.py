"""The live scope: a page on loopback that shows a running flowgraph and works its controls."""

from .server import Scope

__all__ = ["Scope"]
