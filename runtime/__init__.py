"""Blocks and graphs: the scheduler, the ZMQ transport, processes and control."""

from ..system import moved
from . import old_names
from .authoring.block import Block
from .authoring.functions import function_block
from .authoring.parameters import param
from .authoring.ports import Message, Stream
from .errors import GraphError, RunError
from .graph import Graph
from .launch.placement import Node
from .report import Report
from .run import Run
from .stream.frames import Frame, Tag
from .testing import run_block
from .transport.security import Security

__all__ = [
    "Block",
    "Frame",
    "Graph",
    "GraphError",
    "Message",
    "Node",
    "Report",
    "Run",
    "RunError",
    "Security",
    "Stream",
    "Tag",
    "function_block",
    "param",
    "run_block",
]

moved.register(old_names.MOVED)
