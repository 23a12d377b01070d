"""The loop around one block: gathers its input, calls it, and sends its output on.

It sees edges only as inlets and outlets, so the same loop runs over sockets and in tests.
"""

import copy
import operator
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from ..authoring.block import Block, takes_batches
from ..errors import RunError
from ..stream.buffers import BufferPool
from ..stream.frames import (
    CHANGE_TAG,
    Array,
    Batch,
    Batching,
    Frame,
    Idle,
    Item,
    Stamped,
    Tuning,
)
from ..stream.timeline import Aborted, Timeline
from .backlog import Backlog
from .dispatch import Dispatch
from .inbox import Inbox, Inlet
from .intake import Intake
from .ledger import Marks
from .mailbox import Mailbox, MessagesEnded
from .outbox import Outbox, Outlet
from .pacer import Pacer
from .position import NOTHING, Position
from .tuner import Tuner

#: What a block may wait for, besides an edge.
GO, CHANGE, MESSAGE, END = "the start", "change", "any message", "end"

_ALONE = Batching()
_ATOMS = {int, float, bool, str, type(None)}
# A source whose calls take longer may be waiting for the outside world, so nothing waits for it.
_QUICK_SECONDS = 1e-4


class Driver:
    """Runs one block. Other threads may read its counters, ``waiting`` and ``warnings``.

    Args:
        weights_after: By output, a block further down that takes per-epoch messages.
        is_free: Whether no stream runs beside it that its messages could flood.

    Attributes:
        waiting: What it waits for; None while the block is at work.
        fed: The stream inputs that are connected, and that ``work`` gets.
        follows_epochs: Whether the block takes per-epoch messages.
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
        batching: Batching = _ALONE,
        is_free: bool = False,
    ) -> None:
        self.block, self.seed, self.timeline = block, seed, timeline
        self.pool = BufferPool()
        self.interrupted = threading.Event()
        self.ended = self.stop_requested = False
        self.frames = self.vectors = self.left_over = 0
        self.waiting: str | None = None
        self.warnings: list[str] = []
        self.latest: dict[str, Frame | Stamped] = {}
        self.weights_after = weights_after
        self._busy = self._busy_since = 0.0
        self._running = self._finished = self._has_slept = False
        self._inlets, self._outlets = inlets, outlets
        self._batching, self._is_free = batching, is_free
        self._batches = bool(batching.vectors) and takes_batches(block)

        ports = block.ports()
        streams = [port for port in ports if port.is_input and port.is_stream]
        self._stream_inputs = [port.name for port in streams if not port.is_on_demand]
        self.fed = [port for port in self._stream_inputs if port in inlets]
        self._backlogs = {
            p.name: Backlog(partial(self._next_frame, p.name)) for p in streams if p.name in inlets
        }
        self._on_demand = [port for port in self._backlogs if port not in self.fed]
        self._intake = Intake(ports, self._backlogs)

        messages = [(p, block._handler(p)) for p in ports if p.name in inlets and not p.is_stream]
        per_epoch = [(port, handler) for port, handler in messages if port.is_per_epoch]
        others = {port.name: handler for port, handler in messages if not port.is_per_epoch}
        self._per_epoch = {port.name: inlets[port.name][0] for port, _ in per_epoch}
        self._pulled = {port: inlets[port][0] for port, each in others.items() if not each}
        casual = [
            (inlet, partial(self._hear, each))
            for port, each in others.items()
            if each
            for inlet in inlets[port]
        ]
        self.inbox = Inbox(self, casual, wait_any)
        self._mailbox = Mailbox(per_epoch, self._per_epoch, self.inbox.get)
        self.follows_epochs = bool(per_epoch)

        self._publishes = {p.name: p for p in ports if not (p.is_stream or p.is_input)}
        outputs = [port for port in ports if port.is_stream and not port.is_input]
        self.outbox = Outbox(outlets, self._put, batching.vectors)
        self._tuner = Tuner(block, ports, self._transmit, self.warn)
        self._dispatch = Dispatch(self, outputs, self._tuner, self._send)
        self._outputs = self._dispatch.outputs
        self._most_vectors = batching.vectors // max([1, *(p.ratio or 1 for p in outputs)])
        is_led = per_epoch and timeline.frames_per_epoch
        self._pacer = (Pacer.of_epochs if is_led or not outputs else Pacer.of_frames)(batching)
        self._position = Position(
            block, timeline, self._mailbox, self._batches, self._apply_changes
        )
        self._changes_applied = self._demanded = self._claimed = 0
        self._ran_dry = False
        for part in (block, *block._parts()):
            part._driver = self

    @property
    def frame(self) -> Frame:
        return self._position.frame

    @property
    def epochs(self) -> range:
        return self._position.epochs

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
        for port in self._backlogs:
            if not isinstance(tuning := self.inbox.get(self._inlets[port][0]), Tuning):
                raise RunError(f"its input {port!r} did not begin with its sample rate")
            self._tuner.hear(port, tuning)
        self._tuner.announce()

    def run(self) -> None:
        """Call the block until its input ends, it ends by itself, or it is a source told to."""
        self._running = True
        self._pacer.restart()
        self.resume()
        try:
            if self.fed:
                self._follow_streams()
            elif self._on_demand:
                self._follow_demand()
            elif self._outputs:
                self._generate()
            elif self._per_epoch:
                self._follow_messages()
            elif self.inbox.casual:
                self.inbox.listen(MESSAGE)
            else:
                self._generate_messages()
        except MessagesEnded as ended:
            if self._backlogs:  # its frames would be lost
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
        value = _copied(value)  # the block may reuse it before the vector is sent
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
        self._dispatch.flush()  # the answer may be to what the block has just emitted
        if port in self._on_demand:
            raise ValueError(f"{port!r} is a stream, so receive() needs to be told the vectors")
        if port in self._pulled:
            item = self.inbox.get(self._pulled[port])
            return item.message if isinstance(item, Stamped) else None
        return self._mailbox.seek(port, self.frame.epoch, step).message

    def take(self, port: str, vectors: int) -> Frame | None:
        if port not in self._on_demand or operator.index(vectors) < 0:
            raise ValueError(
                f"receive({port!r}, vectors={vectors}) needs a connected stream input that is "
                "on_demand, and 0 or more vectors"
            )
        if not vectors:
            width, dtype = self.block.formats[port]
            return Frame(np.empty((0, width), dtype), self.frame.epoch, self.frame.step)
        if not (backlog := self._backlogs[port]).fill(vectors) and not backlog.vectors:
            self._ran_dry = True
            return None
        frame = backlog.take(min(int(vectors), backlog.vectors))
        self._demanded += len(frame.data)
        if not self.fed and port == self._on_demand[0]:
            self._position.move_to(replace(frame, cuts=None))
        return frame

    def claim_frames(self, length: int, left: int) -> int:
        most = min(self._pacer.allows(left) if self._batches else 1, self._most_vectors // length)
        self._claimed = self._position.claim_frames(self.frames, length, most)
        return self._claimed

    def claim_epochs(self, most: int, left: int) -> range:
        return self._position.claim_epochs(
            min(most, self._pacer.allows(left) if self._batches else 1)
        )

    def arrived(self, port: str) -> list[Any]:
        return self._mailbox.arrived(port, self.frame.epoch, self.frame.step)

    def air_time(self) -> float | None:
        return self._position.air_time(
            next(iter([*self.fed, *self._on_demand, *self._outputs]), None)
        )

    def connected(self, port: str) -> bool:
        return port in self._inlets or port in self._outlets

    def sleep(self, seconds: float) -> None:
        self.flush()
        self._has_slept = True
        self.interrupted.wait(seconds)

    def flush(self) -> None:
        """Send now what would otherwise wait for the end of this call, or for a batch."""
        self._dispatch.flush()
        self.outbox.flush()

    # For the thread around it

    def warn(self, text: str) -> None:
        if (warning := f"block {self.block.name!r}: {text}") not in self.warnings:
            self.warnings = [*self.warnings, warning]

    def let_go(self) -> None:
        """Free the samples now: block and driver refer to each other, and so are freed late."""
        self.pool, self._position.frame = BufferPool(), replace(self.frame, data=NOTHING)
        self.outbox.let_go()
        self.latest = {port: item for port, item in self.latest.items() if not _is_large(item)}

    def pause(self, reason: str) -> None:
        if self._running and not self.waiting:
            self._busy += perf_counter() - self._busy_since
        self.waiting = reason

    def resume(self) -> None:
        self._busy_since, self.waiting = perf_counter(), None

    # The kinds of block

    def _follow_streams(self) -> None:
        unfed = [index for index, port in enumerate(self._stream_inputs) if port not in self.fed]
        intake, outbox = self._intake, self.outbox
        joins = self._batches and intake.is_even and self._dispatch.has_fixed_ratios
        while not self.ended and (vectors := intake.wait()):
            ends = self._calls_at_once() if joins else ()
            group = intake.multiple
            frames, marks = intake.take(ends[-1] if ends else vectors, ends)
            frame, more = frames[0], intake.left_over >= intake.multiple
            self._dispatch.take(len(frame.data), marks, group)
            self._position.move_to(frame)
            arrays: list[Array | None] = [each.data for each in frames]
            for index in unfed:
                arrays.insert(index, None)
            outbox.gathers = more or self._batches
            self._work(*arrays)
            outbox.end_call(more)
            self.frames += len(ends) or 1
            self.vectors += len(frame.data)
            del frames, frame, arrays  # or their memory could not be used again while it waits
        if not self.ended:
            self.left_over = intake.left_over
            if doubt := intake.doubt():
                self.warn(doubt)

    def _follow_demand(self) -> None:
        """The block ends with the first call that asks only for streams which have ended."""
        while not self.ended:
            self._ran_dry = False
            self.outbox.gathers = any(each.vectors for each in self._backlogs.values())
            self._work(*(None for _ in self._stream_inputs))
            took = self._demanded > self.vectors
            self.outbox.end_call(took)
            self.frames, self.vectors = self.frames + took, self._demanded
            if not took and (self._ran_dry or self.interrupted.is_set()):
                return

    def _generate(self) -> None:
        pacer, name, first = self._pacer, self.block.name, 0
        while not (self.ended or self.stop_requested):
            self.pause(CHANGE)
            epoch = self.timeline.begin_frame(self.frames, name)
            self.resume()
            self._position.move_to(Frame(NOTHING, epoch, 0, self.vectors))
            began, self._claimed = perf_counter(), 1
            self._work(*(None for _ in self._stream_inputs))
            more = self._batches or perf_counter() - began < _QUICK_SECONDS
            if (vectors := max(each.offset for each in self._outputs.values())) > self.vectors:
                self.frames += self._claimed
                self.vectors = vectors
            else:
                more = False
            is_due = self.frames - first >= pacer.size
            self.outbox.end_call(more and not is_due)
            if is_due:
                pacer.note(self.frames - first)
                first, self.timeline.batch_frames[name] = self.frames, pacer.size
            self.outbox.gathers = more and pacer.size > 1

    def _follow_messages(self) -> None:
        leading, inlet = next(iter(self._per_epoch.items()))
        while True:
            self.inbox.listen(inlet.name, inlet)
            if self.ended:
                return
            item = self._mailbox.advance(leading, self.frame.epoch)
            self._position.move_to(Frame(NOTHING, item.epoch, max(item.step, 0)))
            self._work()
            self.frames += len(self.epochs)
            if len(self.epochs) > 1:
                self._mailbox.seek(leading, self.epochs[-1], 0)

    def _generate_messages(self) -> None:
        timeline, ports, due = self.timeline, self._publishes.values(), 0
        may_repeat = ports and not (timeline.frames_per_epoch or any(p.is_per_epoch for p in ports))
        while not self.ended:
            self.pause(CHANGE)
            if may_repeat and due and (self._is_free or self._has_slept):
                due = len(timeline.changes)
            timeline.await_epoch(due, lambda: self.stop_requested)
            self.resume()
            if self.stop_requested:
                return
            self._has_slept = False
            self._position.move_to(Frame(NOTHING, due))
            self._work()
            self._pacer.note(len(self.epochs))
            self.frames, due = self.frames + len(self.epochs), self.epochs.stop

    # One call

    def _calls_at_once(self) -> Sequence[int]:
        """Where each call ends that the next batch stands for, unless that is only one."""
        self._position.move_to(self._intake.first())
        if not self.block._joins_frames():
            return ()
        ends = self._intake.calls(
            self._batching.waiting_frames, self._most_vectors, self._position.reach
        )
        return ends if len(ends) > 1 else ()

    def _hear(self, handler: Callable[[Any], None], item: Stamped) -> None:
        if not (self._stream_inputs or self._backlogs or self._outputs or self._per_epoch):
            self._position.move_to(Frame(NOTHING, item.epoch, item.step))
        handler(item.message)

    def _work(self, *arrays: Array | None) -> None:
        if self.timeline.aborted:
            raise Aborted
        self.inbox.handle_casual()
        work = getattr(self.block, "work", None)
        if work and (values := _listed(work(*arrays))) is not None:
            if len(values) != len(self._outputs):
                raise ValueError(
                    f"work() returned {len(values)} values for {len(self._outputs)} stream outputs"
                )
            self._dispatch.put(self._outputs.values(), values)
        self._dispatch.end_call()
        self._position.pass_batch()

    def _finish(self) -> None:
        self._dispatch.take(0, Marks((), ()), 1)
        self.block.finish()
        self._dispatch.end_call()
        if not self.ended:
            self._dispatch.close()
        self.outbox.flush()
        self.pause(END)
        self._running, self._finished = False, True

    def _apply_changes(self, epoch: int) -> None:
        self.pause(CHANGE)
        changes = self.timeline.begin_epoch(epoch, self._changes_applied)
        self.resume()
        self._changes_applied += len(changes)
        for change in changes:
            self._pacer.restart()
            if not (self._stream_inputs or self._backlogs):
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

    def _next_frame(self, port: str, wait: bool) -> Frame | None:
        """None at the input's end, or if it is not to ``wait`` and no frame comes next."""
        inlet = self._inlets[port][0]
        while wait or type(inlet.peek()) is Frame:
            if self.inbox.casual:
                self.inbox.listen(inlet.name, inlet)
                if self.ended:
                    break
            if type(item := self.inbox.get(inlet)) is Tuning:
                self._tuner.hear(port, item)
                self._tuner.announce()
            elif type(item) is not Idle:
                return item if type(item) is Frame else None
            elif port in self.fed[:1] and not self._backlogs[port].vectors:
                self._mailbox.drop_before(item.epoch)
                self._dispatch.tell_idle(item.epoch)
        return None

    def _check_publishes(self, port: str) -> None:
        if port not in self._publishes:
            raise ValueError(f"it has no message output {port!r}")

    def _send(self, port: str, item: Frame | Stamped | Idle) -> None:
        if not isinstance(item, Idle):
            self.latest[port] = item
        self._transmit(port, item)

    def _transmit(self, port: str, item: Item) -> None:
        if not self._finished:
            self.outbox.put(port, item)

    def _put(self, outlet: Outlet, item: Item) -> None:
        self.pause(outlet.name)
        outlet.put(item)
        self.resume()


def _copied(value: Any) -> Any:
    """A deep copy, which for plain lists and dicts is far quicker than the general one."""
    if type(value) is list:
        return [each if type(each) in _ATOMS else _copied(each) for each in value]
    if type(value) is dict:
        return {key: _copied(each) for key, each in value.items()}
    return value if type(value) in _ATOMS else copy.deepcopy(value)


def _is_large(item: Frame | Stamped) -> bool:
    return isinstance(item, Frame) and item.data.nbytes > 2**20


def _listed(returned: Any) -> list[Any] | None:
    if returned is None:
        return None
    return list(returned) if isinstance(returned, tuple) else [returned]
