"""Flowgraph files, the standard downlink, sweeps and recorded runs."""

from ..system import moved
from . import old_names
from .document import bundled_names
from .flowgraph import Flowgraph, load
from .replaying import replay
from .result import Result
from .running import FlowgraphRun
from .sweeps import sweep

__all__ = ["Flowgraph", "FlowgraphRun", "Result", "bundled_names", "load", "replay", "sweep"]

moved.register(old_names.MOVED)
