"""Blocks and graphs: the scheduler, the ZMQ transport, processes and control."""

from .block import Block
from .errors import GraphError, RunError
from .frames import Frame, Tag
from .functions import function_block
from .graph import Graph
from .parameters import param
from .placement import Node
from .ports import Message, Stream
from .report import Report
from .run import Run
from .security import Security
from .testing import run_block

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
