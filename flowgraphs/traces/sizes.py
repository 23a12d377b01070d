"""How large a recording will be, from the blocks' parameters alone."""

import math
from typing import NamedTuple

from ...blocks import (
    ArraySource,
    ChannelSource,
    Controller,
    Head,
    PilotCombiner,
    PilotPrecoder,
    SymbolSource,
    TrainingController,
)
from ...blocks.front_end import FrontEnd
from ...blocks.io import SigMFSource
from ...blocks.training.layout import Preamble, training_plan
from ...formats.sigmf.writer import stored_datatype
from ...mimo.arrays import antenna_count
from ...phy.modulation import BITS
from ...runtime import Block, Graph
from ...runtime.checking import stream_order
from .taps import Tap

# Bytes, about: a recording's metadata, an annotation, a frame's row, a message's index line.
_METADATA, _ANNOTATION, _FRAME_ROW, _LINE = 6000, 105, 32, 170


class _Length(NamedTuple):
    """A stream's data vectors (infinite if unknown), its frames, and its pilots."""

    vectors: float
    frames: float
    pilot_share: float = 0.0
    pilots_per_epoch: int = 0


def estimate(graph: Graph, taps: list[Tap], logs: list[str], datatype: str) -> int | None:
    """Bytes on disk; None if the run lasts until it is stopped, or nothing tells how long."""
    lengths = _lengths(graph)
    frames = max(lengths[tap.block].frames for tap in taps)
    if math.isinf(frames):
        return None
    epochs = math.ceil(frames / graph.frames_per_epoch) if graph.frames_per_epoch else 1
    total = epochs * sum(_LINE + _message_bytes(graph, port) for port in logs)
    for tap in taps:
        length = lengths[tap.block]
        vectors = length.vectors * (1 + length.pilot_share) + epochs * length.pilots_per_epoch
        total += vectors * vector_bytes(tap, datatype) + frames * _FRAME_ROW
        total += len(tap.recordings) * (_METADATA + epochs * _ANNOTATION)
    return round(total)


def vector_bytes(tap: Tap, datatype: str) -> int:
    return tap.format.width * stored_datatype(tap.format.dtype, datatype).size


def _lengths(graph: Graph) -> dict[str, _Length]:
    """What leaves each block. One that is not known to do otherwise passes on what it gets."""
    lengths: dict[str, _Length] = {}
    for name in stream_order(graph.blocks, graph.connections):
        block = graph.blocks[name]
        feeds = [
            c.source for c in graph.connections if c.target == name and c.input in block.formats
        ]
        length = min(lengths[source] for source in feeds) if feeds else _source_length(block)
        if isinstance(block, Head) and block.vectors < length.vectors:
            length = _Length(block.vectors, min(length.frames, math.ceil(block.vectors / 2048)))
        elif isinstance(block, PilotPrecoder):
            pilots = Preamble(block.streams, block.ms_chains, block.guard).vectors
            pilots += training_plan(block.training).vectors if block.training else 0
            length = _Length(*length[:2], 1 / block.spacing if block.spacing else 0, pilots)
        elif isinstance(block, PilotCombiner):
            length = _Length(*length[:2])
        lengths[name] = length
    return lengths


def _source_length(block: Block) -> _Length:
    vectors: float
    if isinstance(block, SymbolSource) and block.file:
        if block.modulation not in BITS or not block.file.is_file():
            return _Length(math.inf, math.inf)
        vectors = 8 * block.file.stat().st_size / (block.width * BITS[block.modulation])
    elif isinstance(block, SymbolSource):
        vectors = block.frames * block.frame_length or math.inf
    elif isinstance(block, ArraySource):
        vectors = math.inf if block.repeat else len(block.data)
    elif isinstance(block, SigMFSource):
        try:
            vectors = block.vectors
        except OSError:  # The file is on another node.
            vectors = math.inf
    else:
        return _Length(math.inf, math.inf)
    return _Length(vectors, vectors / block.frame_length)


def _message_bytes(graph: Graph, port: str) -> float:
    """The arrays of an epoch: 16 bytes a weight, and 8 a phase code."""
    name, _, output = port.partition(".")
    block = graph.blocks[name]
    if isinstance(block, FrontEnd) and output == "realized":
        return 16 * block.antenna_count * block.chains
    if not isinstance(block, ChannelSource | Controller):
        return 0
    bs, ms = antenna_count(block.bs_antennas), antenna_count(block.ms_antennas)
    if isinstance(block, ChannelSource):
        return 16 * block.users * ms * bs
    shifters = next((b for b in graph.blocks.values() if isinstance(b, FrontEnd)), None)
    digital = shifters is not None and shifters.digital
    ms_chains = ms if digital else block.ms_chains or block.streams
    bs_chains = bs if digital else block.bs_chains or block.users * ms_chains
    steps = len(training_plan(block.training).steps) if isinstance(block, TrainingController) else 0
    sizes = {
        "link": 20 * block.users * block.streams,
        "precoder": 16 * bs_chains * block.users * block.streams,
        "rf": 0 if digital else (1 + steps) * (8 * bs * bs_chains + _LINE),
        "ms": 8 * ms_chains * (2 * block.streams + (not digital) * ms + bool(steps) * ms * ms),
        "estimates": 16 * block.users * ms_chains * (bs + bs_chains),
    }
    return sizes.get(output.rstrip("0123456789"), 0)
