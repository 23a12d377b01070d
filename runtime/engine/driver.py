"""The loop around one block: gathers its input, calls it, and sends its output on.

It sees edges only as inlets and outlets, so the same loop runs over sockets and in tests.
"""

import copy
import operator
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from ..authoring.block import Block
from ..errors import RunError
from ..stream.buffers import BufferPool
from ..stream.clock import Stopwatch
from ..stream.frames import CHANGE_TAG, Array, Batch, Frame, Item, Signal, Stamped, Tuning
from ..stream.timeline import Aborted, Timeline
from .dispatch import Dispatch
from .intake import Intake, needed_groups
from .ledger import Marks
from .mailbox import Mailbox, MessagesEnded
from .tuner import Tuner

#: What a block may wait for, besides an edge.
GO, CHANGE, MESSAGE, END = "the start", "change", "any message", "end"

_NOTHING = np.empty((0, 0), np.complex64)


class Inlet(Protocol):
    """The receiving end of an edge."""

    name: str
    ended: bool

    @property
    def held(self) -> Iterable[Item]: ...
    def get(self) -> Item: ...
    def ready(self) -> bool: ...


class Outlet(Protocol):
    """The sending end of all the edges from one port."""

    name: str

    def put(self, item: Item) -> None: ...


class Driver:
    """Runs one block. Other threads may read its counters, ``waiting`` and ``warnings``.

    Attributes:
        waiting: What it waits for; None while the block is at work.
        fed: The stream inputs that are connected.
        follows_epochs: Whether the block takes per-epoch messages.
        weights_after: By output, a block further down that does.
        left_over: Input vectors at the end that were too few for a call.
    """

    def __init__(
        self,
        block: Block,
        inlets: Mapping[str, Sequence[Inlet]],
        outlets: Mapping[str, Outlet],
        timeline: Timeline,
        seed: int,
        wait_any: Callable[[Sequence[Any]], None],
        weights_after: Mapping[str, str],
    ) -> None:
        self.block, self.seed, self.timeline = block, seed, timeline
        self.frame = Frame(_NOTHING)
        self.pool = BufferPool()
        self.interrupted = threading.Event()
        self.ended = self.stop_requested = False
        self.frames = self.vectors = self.left_over = 0
        self.waiting: str | None = None
        self.warnings: list[str] = []
        self.latest: dict[str, Frame | Stamped] = {}
        self._busy = self._busy_since = 0.0
        self._running = self._finished = False
        self._inlets, self._outlets, self._wait_any = inlets, outlets, wait_any

        ports = block.ports()
        self._stream_inputs = [port.name for port in ports if port.is_input and port.is_stream]
        self.fed = [port for port in self._stream_inputs if port in inlets]
        self._publishes = {port.name for port in ports if not (port.is_stream or port.is_input)}
        listening = [port for port in ports if port.name in inlets and not port.is_stream]
        self._per_epoch = {p.name: block._handler(p) for p in listening if p.is_per_epoch}
        self._steps = {port.name: port.steps for port in listening if port.steps is not None}
        self._mailbox = Mailbox({port: inlets[port][0] for port in self._per_epoch}, self._get)
        handlers = {port.name: block._handler(port) for port in listening if not port.is_per_epoch}
        self._pulled = {port: inlets[port][0] for port, each in handlers.items() if not each}
        self._casual = [
            (inlet, each) for port, each in handlers.items() if each for inlet in inlets[port]
        ]
        self.weights_after = weights_after
        self._intake = Intake(self.fed, needed_groups(ports), self._next_frame)
        self._tuner = Tuner(block, ports, self._transmit, self.warn)
        self.follows_epochs = bool(self._per_epoch)
        outputs = [port for port in ports if port.is_stream and not port.is_input]
        self._dispatch = Dispatch(self, outputs, self._tuner, self._send)
        self._outputs = self._dispatch.outputs
        self._handled: dict[str, Stamped] = {}
        self._stamp, self._stopwatch = (-1, 0), Stopwatch()
        self._changes_applied = 0
        for part in (block, *block._parts()):
            part._driver = self

    @property
    def busy_seconds(self) -> float:
        """The time spent other than waiting, from the first frame to the last."""
        at_work = self._running and not self.waiting
        return self._busy + (perf_counter() - self._busy_since if at_work else 0)

    @property
    def backlog(self) -> int:
        """The input vectors that wait for more, before the block or within it."""
        grouped = self.fed and self._intake.multiple > 1
        return self._dispatch.backlog + (self._intake.left_over if grouped else 0)

    def tune(self) -> None:
        """Hear each input's sample rate and carrier, and tell the outputs', before any frame."""
        for port in self.fed:
            if not isinstance(tuning := self._get(self._inlets[port][0]), Tuning):
                raise RunError(f"its input {port!r} did not begin with its sample rate")
            self._tuner.hear(port, tuning)
        self._tuner.announce()

    def run(self) -> None:
        """Call the block until its input ends, it ends by itself, or it is a source told to."""
        self._running = True
        self.resume()
        try:
            if self.fed:
                self._follow_streams()
            elif self._outputs:
                self._generate()
            elif self._per_epoch or not self._casual:
                self._follow_epochs()
            else:
                self._listen()
        except MessagesEnded as ended:
            if self.fed:  # its frames would be lost
                raise RuntimeError(str(ended)) from None
        self._finish()

    # For the block

    def emit(self, port: str, given: Array | Frame) -> None:
        if port not in self._outputs:
            raise ValueError(f"it has no stream output {port!r}")
        self._dispatch.put([self._outputs[port]], [given])

    def tag(self, key: str, value: Any, at: int) -> None:
        if not isinstance(key, str) or operator.index(at) < 0:
            raise ValueError(f"a tag needs text as its key and at >= 0, not {key!r} at {at}")
        value = copy.deepcopy(value)  # the block may reuse it before the vector is sent
        for output in self._outputs.values():
            output.tag(key, value, int(at))

    def publish(self, port: str, message: Any, epoch: int, step: int) -> None:
        self._check_publishes(port)
        self._send(port, Stamped(message, epoch, step))

    def publish_batch(self, port: str, messages: Sequence[Any], epoch: int) -> None:
        self._check_publishes(port)
        self.latest[port] = Stamped(messages[-1], epoch + len(messages) - 1)
        self._transmit(port, Batch(list(messages), epoch))

    def receive(self, port: str, step: int) -> Any:
        self.flush()  # the answer may be to what the block has just emitted
        if port in self._pulled:
            item = self._get(self._pulled[port])
            return item.message if isinstance(item, Stamped) else None
        return self._mailbox.seek(port, self.frame.epoch, step).message

    def arrived(self, port: str) -> list[Any]:
        return self._mailbox.arrived(port, self.frame.epoch, self.frame.step)

    def air_time(self) -> float | None:
        if (clock := self.timeline.clock) is None:
            return None
        frame, streams = self.frame, self.fed or list(self._outputs)
        before = self.timeline.frames_before(frame.epoch)
        if not streams:
            return clock.at(frame.epoch, before)
        rate = self.block.formats[streams[0]].sample_rate
        if rate and frame.step == 0 and self.block.name not in self.timeline.in_bursts:
            rate *= clock.payload_share
        return self._stopwatch.time_of(frame, clock, before, rate)

    def connected(self, port: str) -> bool:
        return port in self._inlets or port in self._outlets

    def flush(self) -> None:
        """Send now what would otherwise wait for the end of this call."""
        self._dispatch.flush()

    # For the thread around it

    def handle_casual_messages(self) -> None:
        """Deliver what has arrived on the inputs that are not tied to epochs."""
        for inlet, handler in self._casual:
            while not inlet.ended and inlet.ready():
                if isinstance(item := inlet.get(), Stamped):
                    if not (self._stream_inputs or self._outputs or self._per_epoch):
                        self._begin(Frame(_NOTHING, item.epoch, item.step))
                    handler(item.message)

    def warn(self, text: str) -> None:
        if (warning := f"block {self.block.name!r}: {text}") not in self.warnings:
            self.warnings = [*self.warnings, warning]

    def let_go(self) -> None:
        """Free the samples now: block and driver refer to each other, and so are freed late."""
        self.pool, self.frame = BufferPool(), replace(self.frame, data=_NOTHING)
        self.latest = {port: item for port, item in self.latest.items() if not _is_large(item)}

    def pause(self, reason: str) -> None:
        if self._running and not self.waiting:
            self._busy += perf_counter() - self._busy_since
        self.waiting = reason

    def resume(self) -> None:
        self._busy_since, self.waiting = perf_counter(), None

    # The four kinds of block

    def _follow_streams(self) -> None:
        unfed = [index for index, port in enumerate(self._stream_inputs) if port not in self.fed]
        for frames, marks in self._intake:
            frame = frames[0]
            self._dispatch.take(len(frame.data), marks, self._intake.multiple)
            self._begin(frame)
            arrays: list[Array | None] = [each.data for each in frames]
            for index in unfed:
                arrays.insert(index, None)
            self._work(*arrays)
            self.frames += 1
            self.vectors += len(frame.data)
            if self.ended:
                return
        self.left_over = self._intake.left_over

    def _generate(self) -> None:
        while not (self.ended or self.stop_requested):
            self.pause(CHANGE)
            epoch = self.timeline.begin_frame(self.frames, self.block.name)
            self.resume()
            self._begin(Frame(_NOTHING, epoch, 0, self.vectors))
            self._work(*(None for _ in self._stream_inputs))
            if (vectors := max(each.offset for each in self._outputs.values())) > self.vectors:
                self.frames += 1
                self.vectors = vectors

    def _follow_epochs(self) -> None:
        leading = next(iter(self._per_epoch), None)
        while not self.ended:
            if leading:
                item = self._mailbox.advance(leading, self.frame.epoch)
                epoch, step = item.epoch, max(item.step, 0)
            else:
                epoch, step = self.frames, 0
                self.pause(CHANGE)
                self.timeline.await_epoch(epoch, lambda: self.stop_requested)
                self.resume()
                if self.stop_requested:
                    return
            self._begin(Frame(_NOTHING, epoch, step))
            self._work()
            self.frames += 1

    def _listen(self) -> None:
        while not self.ended and (inlets := [i for i, _ in self._casual if not i.ended]):
            self.pause(MESSAGE)
            self._wait_any(inlets)
            self.resume()
            self.handle_casual_messages()

    # One call

    def _begin(self, frame: Frame) -> None:
        """Bring parameters and per-epoch messages up to this frame."""
        self.frame = frame
        if (stamp := (frame.epoch, frame.step)) == self._stamp:
            return
        if frame.epoch != self._stamp[0]:
            self._apply_changes(frame.epoch)
        self._stamp = stamp
        self._stopwatch.note(frame)
        for port, handler in self._per_epoch.items():
            if not handler or (port in self._steps and frame.step not in self._steps[port]):
                continue
            if (item := self._mailbox.seek(port, *stamp)) is not self._handled.get(port):
                self._handled[port] = item
                handler(item.message)

    def _work(self, *arrays: Array | None) -> None:
        if self.timeline.aborted:
            raise Aborted
        if self._casual:
            self.handle_casual_messages()
        work = getattr(self.block, "work", None)
        if work and (values := _listed(work(*arrays))) is not None:
            if len(values) != len(self._outputs):
                raise ValueError(
                    f"work() returned {len(values)} values for {len(self._outputs)} stream outputs"
                )
            self._dispatch.put(self._outputs.values(), values)
        self._dispatch.end_call()

    def _finish(self) -> None:
        self._dispatch.take(0, Marks((), ()), 1)
        self.block.finish()
        self._dispatch.end_call()
        if not self.ended:
            self._dispatch.close()
        self.pause(END)
        self._running, self._finished = False, True

    def _apply_changes(self, epoch: int) -> None:
        self.pause(CHANGE)
        changes = self.timeline.begin_epoch(epoch, self._changes_applied)
        self.resume()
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
                    self._tuner.announce()

    # Edges

    def _next_frame(self, port: str) -> Frame | None:
        while type(item := self._get(self._inlets[port][0])) is Tuning:
            self._tuner.hear(port, item)
            self._tuner.announce()
        return item if isinstance(item, Frame) else None

    def _get(self, inlet: Inlet) -> Item:
        if inlet.ended:
            return Signal.END
        self.pause(inlet.name)
        item = inlet.get()
        self.resume()
        return item

    def _check_publishes(self, port: str) -> None:
        if port not in self._publishes:
            raise ValueError(f"it has no message output {port!r}")

    def _send(self, port: str, item: Frame | Stamped) -> None:
        self.latest[port] = item
        self._transmit(port, item)

    def _transmit(self, port: str, item: Item) -> None:
        if (outlet := self._outlets.get(port)) and not self._finished:
            self.pause(outlet.name)
            outlet.put(item)
            self.resume()


def _is_large(item: Frame | Stamped) -> bool:
    return isinstance(item, Frame) and item.data.nbytes > 2**20


def _listed(returned: Any) -> list[Any] | None:
    if returned is None:
        return None
    return list(returned) if isinstance(returned, tuple) else [returned]
