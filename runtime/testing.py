"""Running one block on arrays, with no socket and no thread."""

import warnings
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .authoring.block import Block
from .authoring.ports import Format, sample_type
from .authoring.validation import suggest
from .engine import loops
from .engine.driver import Driver
from .engine.intake import left_over_warning
from .errors import GraphError
from .planning import checking
from .planning.plan import Connection
from .stream.frames import Array, Batch, Frame, Item, Signal, Stamped, Tag, Tuning
from .stream.timeline import Timeline
from .transport import codec


@dataclass
class Outcome:
    """What a block gave. ``outcome["out"]`` is a stream output as one array.

    Attributes:
        frames: Each stream output's frames.
        messages: Each message output's messages.
        result: What ``result()`` returned.
    """

    frames: dict[str, list[Frame]] = field(default_factory=dict)
    messages: dict[str, list[Any]] = field(default_factory=dict)
    result: Any = None
    _formats: dict[str, Format] = field(default_factory=dict, repr=False)

    def __getitem__(self, port: str) -> Array:
        width, dtype = self._formats[port]
        return np.concatenate([np.empty((0, width), dtype), *(f.data for f in self.frames[port])])

    def tags(self, port: str) -> list[Tag]:
        """The tags on a stream output."""
        return [tag for frame in self.frames[port] for tag in frame.tags]


def run_block(
    block: Block,
    *streams: Array | Sequence[Frame],
    messages: Mapping[str, Sequence[Any]] | None = None,
    frame_length: int | None = None,
    frames_per_epoch: int = 0,
    frames: int | None = None,
    seed: int = 0,
    sample_rate: float | None = None,
    carrier: float | None = None,
) -> Outcome:
    """Take a block from ``start`` to ``close``, as a graph would.

    Args:
        block: The block to run.
        streams: For each stream input, a ``(vectors, width)`` array or a list of frames.
        messages: For each message input, its messages: one for each epoch, if it is per-epoch.
        frame_length: Cuts the arrays into frames; by default each is one frame.
        frames_per_epoch: As for a graph.
        frames: Stops a source after this many frames, or epochs if it has no streams.
        seed: As for a graph.
        sample_rate: Of the inputs, in Hz.
        carrier: Of the inputs, in Hz.
    """
    block.name = block.name or block.type_name or type(block).__name__.lower()
    ports = block.ports()
    takes = [port.name for port in ports if port.is_input and port.is_stream]
    needed = sum(p.is_input and p.is_stream and not p.declared.optional for p in ports)
    if not needed <= len(streams) <= len(takes):
        raise GraphError(f"{block.name} has {len(takes)} stream inputs, but got {len(streams)}")
    inlets, arriving, tuning = {}, {}, Tuning(sample_rate, carrier)
    for name, stream in zip(takes, streams, strict=False):
        cut = [
            each for frame in _cut(stream, frame_length, frames_per_epoch) for each in _sent(frame)
        ]
        inlets[name] = [_Inlet(name, [tuning, *(frame for frame in cut if len(frame.data))])]
        carried = Format(cut[0].data.shape[1], sample_type(cut[0].data.dtype)).tuned(tuning)
        arriving[name] = (Connection("the", "array", block.name, name), carried)
    hears = [port.name for port in ports if port.is_input and not port.is_stream]
    for name, values in (messages or {}).items():
        if name not in hears:
            raise GraphError(f"{block.name} has no message input {name!r}{suggest(name, hears)}")
        stamped = (v if isinstance(v, Stamped) else Stamped(v, e) for e, v in enumerate(values))
        inlets[name] = [_Inlet(name, stamped)]
    checking.settle(block, ports, arriving)

    outcome = Outcome(_formats=block.formats)
    outlets = {}
    for port in ports:
        if not port.is_input:
            kept = (outcome.frames if port.is_stream else outcome.messages).setdefault(
                port.name, []
            )
            outlets[port.name] = _Outlet(port.name, kept)
    timeline = _Limited(frames_per_epoch, frames)
    driver = timeline.driver = Driver(block, inlets, outlets, timeline, seed, lambda _: None, {})
    driver.tune()
    block.start()
    try:
        loops.run(driver)
        outcome.result = block.result()
    finally:
        block.close()
    if driver.left_over:
        driver.warn(left_over_warning(driver.left_over))
    for warning in driver.warnings:
        warnings.warn(warning, stacklevel=2)
    return outcome


def _cut(stream: Array | Sequence[Frame], length: int | None, per_epoch: int) -> list[Frame]:
    if not isinstance(stream, np.ndarray):
        return list(stream)
    dtype = np.complex64 if stream.dtype.kind == "c" else stream.dtype
    data = np.array(stream[:, None] if stream.ndim == 1 else stream, dtype, order="C")
    data.setflags(write=False)
    length = length or max(1, len(data))
    return [
        Frame(data[start : start + length], number // per_epoch if per_epoch else 0, 0, start)
        for number, start in enumerate(range(0, max(1, len(data)), length))
    ]


def _sent(frame: Frame) -> Iterable[Frame]:
    """As an edge delivers it, with its tags in order."""
    return replace(frame, tags=tuple(sorted(frame.tags, key=lambda tag: tag[0]))).singles()


class _Limited(Timeline):
    """Ends a source after a number of frames, where a run would be stopped from outside."""

    driver: Driver

    def __init__(self, frames_per_epoch: int, frames: int | None) -> None:
        super().__init__(frames_per_epoch)
        self._frames = frames

    def begin_frame(self, index: int, source: str = "") -> int:
        self.driver.ended = index + 1 == self._frames
        return super().begin_frame(index)

    def await_epoch(self, epoch: int, give_up: Any) -> None:
        last = self._frames or int(not self.frames_per_epoch)
        self.driver.ended = self.driver.frames + 1 == last


class _Inlet:
    def __init__(self, name: str, items: Iterable[Item]) -> None:
        self.name, self.ended = name, False
        self.held = deque(items)

    def ready(self) -> bool:
        return True

    def read_ahead(self) -> bool:
        return True

    def peek(self) -> Item | None:
        return self.held[0] if self.held else None

    def get(self) -> Item:
        self.ended = not self.held
        return Signal.END if self.ended else self.held.popleft()


@dataclass
class _Outlet:
    name: str
    kept: list[Any]

    def has_room(self) -> bool:
        return True

    def put(self, item: Item) -> None:
        if isinstance(item, Frame):
            self.kept.append(item)
        elif isinstance(item, Stamped | Batch):
            # Packing shows here that a message could cross an edge.
            messages = item.messages if isinstance(item, Batch) else [item.message]
            self.kept += codec.unpack(codec.pack(messages))
