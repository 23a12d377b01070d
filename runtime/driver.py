"""The loop around one block: gathers its input, calls it, and sends its output on.

It sees edges only as inlets and outlets, so the same loop runs over sockets and in tests.
"""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .buffers import BufferPool
from .frames import EVERY_STEP, Array, Frame, Stamped
from .output import StreamOutput
from .timeline import Aborted, Timeline
from .turns import Turn
from .wire import Item, Signal

if TYPE_CHECKING:
    from .block import Block

CHANGE_TAG = "change"

_NOTHING = np.empty((0, 0), np.complex64)


class Inlet(Protocol):
    """The receiving end of an edge."""

    name: str
    ended: bool

    def get(self) -> Item: ...
    def ready(self) -> bool: ...


class Outlet(Protocol):
    """The sending end of all the edges from one port."""

    name: str

    def put(self, item: Item) -> None: ...


class _MessagesEnded(Exception):
    """A per-epoch input has no more messages."""


class Driver:
    """Runs one block. Other threads may read its counters and ``waiting``."""

    def __init__(
        self,
        block: "Block",
        inlets: Mapping[str, Sequence[Inlet]],
        outlets: Mapping[str, Outlet],
        timeline: Timeline,
        seed: int,
        wait_any: Callable[[Sequence[Any]], None],
        turn: Turn,
    ) -> None:
        self.block, self.seed = block, seed
        self.frame = Frame(_NOTHING)
        self.pool = BufferPool()
        self.interrupted = threading.Event()
        self.ended = self.stop_requested = False
        self.frames = self.vectors = 0
        self.waiting: str | None = "start"
        self.latest: dict[str, Frame | Stamped] = {}
        self._busy = self._busy_since = 0.0
        self._inlets, self._outlets, self.timeline = inlets, outlets, timeline
        self._wait_any, self._turn = wait_any, turn

        ports = block.ports()
        self._stream_inputs = [port.name for port in ports if port.is_input and port.is_stream]
        self._outputs = {
            port.name: StreamOutput(port.name, block.formats[port.name])
            for port in ports
            if port.is_stream and not port.is_input
        }
        self._publishes = {port.name for port in ports if not (port.is_stream or port.is_input)}
        listening = [port for port in ports if port.name in inlets and not port.is_stream]
        self._per_epoch = {p.name: block._handler(p) for p in listening if p.is_per_epoch}
        self._casual = [
            (inlet, block._handler(port))
            for port in listening
            for inlet in inlets[port.name]
            if not port.is_per_epoch
        ]
        self._current: dict[str, Stamped] = {}
        self._handled: dict[str, Stamped] = {}
        self._stamp = (-1, 0)
        self._changes_applied = 0
        self._durations: dict[Any, tuple[float, float]] = {}
        for part in (block, *block._parts()):
            part._driver = self

    @property
    def busy_seconds(self) -> float:
        """The time spent other than waiting for an edge."""
        return self._busy + (0 if self.waiting else perf_counter() - self._busy_since)

    def run(self) -> None:
        """Call the block until its input ends, it ends by itself, or it is a source told to."""
        self._resume()
        has_streams = any(port in self._inlets for port in self._stream_inputs)
        try:
            if has_streams:
                self._follow_streams()
            elif self._outputs:
                self._generate()
            elif self._per_epoch or not self._casual:
                self._follow_epochs()
            else:
                self._listen()
        except _MessagesEnded as ended:
            if has_streams:  # its frames would be lost
                raise RuntimeError(str(ended)) from None
        self._turn.give_up()
        self.block.finish()
        self._pause("end")

    def emit(self, port: str, given: Array | Frame) -> None:
        if port not in self._outputs:
            raise ValueError(f"it has no stream output {port!r}")
        if frame := self._outputs[port].frame(given, self.frame):
            self._send(port, frame)

    def tag(self, key: str, value: Any, at: int, length: int = 0) -> None:
        for output in self._outputs.values():
            output.tag(key, value, at, length)

    def publish(self, port: str, message: Any, epoch: int, step: int) -> None:
        if port not in self._publishes:
            raise ValueError(f"it has no message output {port!r}")
        self._send(port, Stamped(message, epoch, step))

    def receive(self, port: str, step: int) -> Any:
        if port not in self._per_epoch:
            raise ValueError(f"it has no connected per-epoch input {port!r}")
        return self._seek(port, self.frame.epoch, step).message

    def connected(self, port: str) -> bool:
        return port in self._inlets or port in self._outlets

    def handle_casual_messages(self) -> None:
        """Deliver what has arrived on the inputs that are not tied to epochs."""
        for inlet, handler in self._casual:
            while not inlet.ended and inlet.ready():
                if isinstance(item := inlet.get(), Stamped) and handler:
                    if not (self._stream_inputs or self._outputs or self._per_epoch):
                        self._begin(Frame(_NOTHING, item.epoch, item.step))
                    handler(item.message)

    def _follow_streams(self) -> None:
        inlets = {p: self._inlets[p][0] for p in self._stream_inputs if p in self._inlets}
        left_over: dict[str, Frame] = {}
        while not self.ended:
            frames = {}
            for port, inlet in inlets.items():
                item = left_over.pop(port, None) or self._get(inlet)
                if not isinstance(item, Frame):
                    return
                frames[port] = item
            vectors = min(len(frame.data) for frame in frames.values())
            seen: set[tuple[int, str]] = set()
            for port, frame in frames.items():
                if len(frame.data) > vectors:
                    frame, left_over[port] = frame.split(vectors)
                    frames[port] = frame
                if frame.tags:  # a tag that took several paths here goes on once
                    new = [(tag.offset - frame.offset, tag) for tag in frame.tags]
                    for at, tag in new:
                        if (at, tag.key) not in seen:
                            self.tag(tag.key, tag.value, at, vectors)
                    seen.update((at, tag.key) for at, tag in new)
            self._begin(next(iter(frames.values())))
            self._work(*(frames[p].data if p in frames else None for p in self._stream_inputs))
            self.frames += 1
            self.vectors += vectors

    def _generate(self) -> None:
        while not (self.ended or self.stop_requested):
            self._pause("change")
            epoch = self.timeline.begin_frame(self.frames)
            self._resume()
            self._begin(Frame(_NOTHING, epoch, 0, self.vectors))
            self._work(*(None for _ in self._stream_inputs))
            if (vectors := max(each.offset for each in self._outputs.values())) > self.vectors:
                self.frames += 1
                self.vectors = vectors

    def _follow_epochs(self) -> None:
        leading = next(iter(self._per_epoch), None)
        while not self.ended:
            if leading:
                item = self._advance(leading)
                epoch, step = item.epoch, max(item.step, 0)
            else:
                epoch, step = self.frames, 0
                self._pause("change")
                self._turn.give_up()
                self.timeline.await_epoch(epoch, lambda: self.stop_requested)
                self._resume()
                if self.stop_requested:
                    return
            self._begin(Frame(_NOTHING, epoch, step))
            self._work()
            self.frames += 1

    def _listen(self) -> None:
        while not self.ended and (inlets := [i for i, _ in self._casual if not i.ended]):
            self._pause("message")
            self._turn.give_up()
            self._wait_any(inlets)
            self._resume()
            self.handle_casual_messages()

    def _begin(self, frame: Frame) -> None:
        """Bring parameters and per-epoch messages up to this frame."""
        self.frame = frame
        if (stamp := (frame.epoch, frame.step)) == self._stamp:
            return
        if frame.epoch != self._stamp[0]:
            self._apply_changes(frame.epoch)
        self._stamp = stamp
        for port, handler in self._per_epoch.items():
            if handler and (item := self._seek(port, *stamp)) is not self._handled.get(port):
                self._handled[port] = item
                self._call(handler, item.message)

    def _work(self, *arrays: Array | None) -> None:
        if self.timeline.aborted:
            raise Aborted
        if self._casual:
            self.handle_casual_messages()
        work = getattr(self.block, "work", None)
        if work is None or (returned := self._call(work, *arrays)) is None:
            return
        values = returned if isinstance(returned, tuple) else (returned,)
        if len(values) != len(self._outputs):
            raise ValueError(
                f"work() returned {len(values)} values for {len(self._outputs)} stream outputs"
            )
        for port, value in zip(self._outputs, values, strict=True):
            if value is not None:
                self.emit(port, value)

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """Call the block: in its turn if it has lately been brief, and otherwise beside others."""
        last, before = self._durations.get(method, (math.inf, math.inf))
        if min(last, before) > self._turn.brief_seconds:
            self._turn.give_up()
        began = self.busy_seconds
        returned = method(*arguments)
        self._durations[method] = self.busy_seconds - began, last
        self._turn.take()
        return returned

    def _apply_changes(self, epoch: int) -> None:
        self._pause("change")
        changes = self.timeline.begin_epoch(epoch, self._changes_applied)
        self._resume()
        self._changes_applied += len(changes)
        for change in changes:
            if not self._stream_inputs:
                self.tag(CHANGE_TAG, change.values, 0)
            for part in self.block._parts():
                prefix = f"{part.name}."
                own = {
                    k[len(prefix) :]: v for k, v in change.values.items() if k.startswith(prefix)
                }
                if own:
                    part._assign(part.parameters | own, prefix)
                    part.changed()

    def _seek(self, port: str, epoch: int, step: int) -> Stamped:
        item = self._current.get(port)
        while item is None or item.epoch != epoch or item.step not in (step, EVERY_STEP):
            if item is not None and item.epoch > epoch:
                raise RuntimeError(f"its input {port!r} got no message for epoch {epoch}")
            item = self._advance(port)
        return item

    def _advance(self, port: str) -> Stamped:
        inlet = self._inlets[port][0]
        if not isinstance(item := self._get(inlet), Stamped):
            raise _MessagesEnded(f"{inlet.name} ended before epoch {self.frame.epoch}")
        self._current[port] = item
        return item

    def _get(self, inlet: Inlet) -> Item:
        if inlet.ended:
            return Signal.END
        self._pause(inlet.name)
        item = inlet.get()
        self._resume()
        return item

    def _send(self, port: str, item: Frame | Stamped) -> None:
        self.latest[port] = item
        if (outlet := self._outlets.get(port)) and self.waiting != "end":
            self._pause(outlet.name)
            outlet.put(item)
            self._resume()

    def _pause(self, reason: str) -> None:
        if not self.waiting:
            self.waiting = reason
            self._busy += perf_counter() - self._busy_since

    def _resume(self) -> None:
        if self.waiting != "end":
            self._busy_since = perf_counter()
            self.waiting = None
