"""An estimate of the memory that a graph needs, from its ports and what its blocks say.

A block may have these methods. Each works from its parameters alone, and allocates nothing.

- ``bytes_held(vectors, width)``: what it holds, beside the frames on its edges.
- ``longest_frame(vectors, width)``: the vectors in the longest frame that it sends.

Both get the length and the width of the longest frame at its first input, or zeros in a source.
The built-in blocks also tell the size of their messages and the length of their streams.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..authoring.block import Block, is_built_in
from ..authoring.ports import Port, Stream
from ..engine.intake import needed_groups
from .checking import ports_of, stream_order
from .plan import MESSAGE_QUEUE, Connection

# Beside those in its queue, an edge has the frame that is being made and the one being read.
_IN_HAND = 2
# A delay or a filter's tail makes a stream a little longer, and that is no other rate.
_FAR_LONGER = 1.2


class Footprint(NamedTuple):
    """A block's bytes: the frames that it has ``queued``, and all else that it has ``held``.

    ``largest`` is the largest frame or message that it sends. ``is_known`` is False if a bad
    parameter kept the block from saying what it holds. ``longer_input`` names an input of a user's
    block that is known to be far longer than another.
    """

    queued: float = 0
    held: float = 0
    largest: float = 0
    is_known: bool = True
    longer_input: str | None = None


class _Flow(NamedTuple):
    """A stream: its longest frame, and its ``length`` as ``expected_length`` gives it, if known."""

    vectors: float = 0
    width: int = 0
    sample_bytes: int = 0
    length: Any = None

    @property
    def frame_bytes(self) -> float:
        return self.vectors * self.width * self.sample_bytes

    @property
    def total(self) -> float:
        return self.length.vectors if self.length else math.inf


def footprints(
    blocks: Mapping[str, Block], connections: Sequence[Connection], queue_frames: int
) -> dict[str, Footprint]:
    """Each block's footprint while every queue is full. The graph need not have been checked."""
    takers = defaultdict(list)
    for each in connections:
        takers[each.source, each.output].append((each.target, each.input))
    flows: dict[tuple[str, str], _Flow] = {}
    found, all_ports = {}, ports_of(blocks)
    for name in stream_order(all_ports, connections):
        ports = [
            port for port in all_ports[name].values() if port.is_stream or takers[name, port.name]
        ]
        inputs = [flows[name, port.name] for port in ports if (name, port.name) in flows]
        try:
            found[name], outputs = _footprint(blocks[name], ports, inputs, queue_frames)
        except OverflowError:
            return found | {name: Footprint(held=math.inf)}
        if not is_built_in(type(blocks[name])):
            found[name] = found[name]._replace(longer_input=_longer_input(name, ports, flows))
        flows |= {end: flow for port, flow in outputs.items() for end in takers[name, port]}
    return found


def _longer_input(
    name: str, ports: list[Port], flows: Mapping[tuple[str, str], _Flow]
) -> str | None:
    totals = {
        port.name: flow.total / (port.ratio or 1)
        for port in ports
        if (flow := flows.get((name, port.name))) and flow.total < math.inf
        if not (port.is_on_demand or port.is_lossy)
    }
    shortest = min(totals.values(), default=0)
    return next((port for port, total in totals.items() if total > _FAR_LONGER * shortest), None)


def _footprint(
    block: Block, ports: list[Port], inputs: list[_Flow], queue_frames: int
) -> tuple[Footprint, dict[str, _Flow]]:
    taken, held = inputs[0] if inputs else _Flow(), 0.0
    if inputs and (multiple := min(needed_groups(ports))) > 1:
        gathered = min(-(-taken.vectors // multiple) * multiple, taken.total)
        if gathered > taken.vectors:  # It has the pieces, and then their join.
            held = 2 * sum(each._replace(vectors=gathered).frame_bytes for each in inputs)
        taken = taken._replace(vectors=gathered)
    own = _ask(block, "bytes_held", taken.vectors, taken.width)
    held, is_known = held + (own or 0), own is not None or not hasattr(block, "bytes_held")
    if taken.total < math.inf and is_built_in(type(block)):
        held += getattr(block, "copies_kept", 0) * taken._replace(vectors=taken.total).frame_bytes
    outputs, queued, messages = {}, 0.0, [0.0]
    for port in ports:
        if port.is_stream and not port.is_input:
            outputs[port.name] = flow = _output(block, port, taken, inputs)
            frames = min(queue_frames + _IN_HAND, max(1, flow.total / (flow.vectors or 1)))
            queued += frames * flow.frame_bytes
        elif not port.is_stream and is_built_in(type(block)):
            messages.append(_ask(block, "message_bytes", port.declared.name) or 0)
    held += (MESSAGE_QUEUE + _IN_HAND) * sum(messages)
    largest = max([*messages, *(flow.frame_bytes for flow in outputs.values())])
    return Footprint(float(queued), float(held), float(largest), is_known), outputs


def _output(block: Block, port: Port, taken: _Flow, inputs: list[_Flow]) -> _Flow:
    width = int(port.width or taken.width)
    size = np.dtype(port.dtype).itemsize if port.dtype else taken.sample_bytes
    length = _length(block, port, inputs)
    vectors = _ask(block, "longest_frame", taken.vectors, taken.width)
    if vectors is None and not inputs:
        stated = getattr(block, "frame_length", None)
        vectors = int(stated) if isinstance(stated, Integral) else 1
    elif vectors is None and (port.ratio or is_built_in(type(block))):
        vectors = math.ceil(taken.vectors * (port.ratio or 1))
    elif vectors is None:  # It may turn many narrow vectors into a few wide ones.
        vectors = math.ceil(taken.vectors * min(1, taken.width / (width or 1)))
    flow = _Flow(vectors, width, size, length)
    return flow._replace(vectors=min(vectors, flow.total))


def _length(block: Block, port: Port, inputs: list[_Flow]) -> Any:
    """It is unknown after a user's block, which may drop vectors or end early."""
    if not is_built_in(type(block)) or not all(each.length for each in inputs):
        return None
    arriving = min((each.length for each in inputs), default=None)
    if arriving is None and any(isinstance(each, Stream) for each in block.inputs):
        return None  # Its input is not connected.
    if hasattr(block, "expected_length"):
        return _ask(block, "expected_length", arriving)
    return arriving and arriving._replace(vectors=arriving.vectors * float(port.ratio or 1))


def _ask(block: Block, method: str, *arguments: Any) -> Any:
    """None if it cannot say. A bad parameter or a missing file is for its preflight to refuse."""
    try:
        return answer(*arguments) if callable(answer := getattr(block, method, None)) else None
    except (OSError, ValueError):
        return None
