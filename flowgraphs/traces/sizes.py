"""How large a recording will be, from the blocks' parameters alone."""

import math

from ...blocks.lengths import MESSAGE_BYTES, Length
from ...formats.sigmf.writer import stored_datatype
from ...runtime import Graph
from ...runtime.planning.checking import ports_of, stream_order
from .taps import Tap

# Bytes, about: a recording's metadata, an annotation, and a frame's row.
_METADATA, _ANNOTATION, _FRAME_ROW = 6000, 140, 40


def estimate(graph: Graph, taps: list[Tap], logs: list[str], datatype: str) -> int | None:
    """Bytes on disk; None if the run lasts until it is stopped, or nothing tells how long."""
    lengths = _lengths(graph)
    frames = max(lengths[tap.block].frames for tap in taps)
    if math.isinf(frames):
        return None
    epochs = math.ceil(frames / graph.frames_per_epoch) if graph.frames_per_epoch else 1
    total = epochs * sum(MESSAGE_BYTES + _message_bytes(graph, port) for port in logs)
    for tap in taps:
        length = lengths[tap.block]
        vectors = length.vectors + epochs * length.pilots_per_epoch
        total += vectors * vector_bytes(tap, datatype) + frames * _FRAME_ROW
        total += len(tap.recordings) * (_METADATA + epochs * _ANNOTATION)
    return round(total)


def vector_bytes(tap: Tap, datatype: str) -> int:
    return tap.format.width * stored_datatype(tap.format.dtype, datatype).size


def _lengths(graph: Graph) -> dict[str, Length]:
    """What leaves each block. One that does not say otherwise passes on what it gets."""
    lengths: dict[str, Length] = {}
    for name in stream_order(ports_of(graph.blocks), graph.connections):
        block = graph.blocks[name]
        feeds = (c for c in graph.connections if c.target == name and c.input in block.formats)
        arriving = min((lengths[each.source] for each in feeds), default=None)
        expected = getattr(block, "expected_length", None)
        lengths[name] = expected(arriving) if expected else arriving or Length()
    return lengths


def _message_bytes(graph: Graph, port: str) -> float:
    name, _, output = port.partition(".")
    expected = getattr(graph.blocks[name], "message_bytes", None)
    return float(expected(output.rstrip("0123456789"))) if expected else 0
