"""Flowgraph files, the standard downlink, sweeps and recorded runs."""

from .document import bundled_names
from .flowgraph import Flowgraph, load
from .result import Result
from .running import FlowgraphRun
from .sweeps import sweep
from .traces.replaying import replay

__all__ = ["Flowgraph", "FlowgraphRun", "Result", "bundled_names", "load", "replay", "sweep"]
