"""What one block runs in: the parts that gather its input and send its output, and its services.

It sees edges only as inlets and outlets, so it is the same over sockets and in tests. `loops` says
when each kind of block is called.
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
from .mailbox import Mailbox
from .outbox import Outbox, Outlet
from .pacer import Pacer
from .position import NOTHING, Position
from .tuner import Tuner
from .waits import CHANGE, END

_ALONE = Batching()
_ATOMS = {int, float, bool, str, type(None)}


class Driver:
    """Runs one block. Other threads may read its counters, ``waiting`` and ``warnings``.

    Args:
        weights_after: By output, a block further down that takes per-epoch messages.
        is_free: For a source of messages, whether every stream waits for them, or there is none.
            It can then be called again and again without flooding anything.

    Attributes:
        waiting: What it waits for; None while the block is at work.
        fed: The stream inputs that are connected, and that ``work`` gets.
        follows_epochs: Whether the block takes per-epoch messages.
        left_over: Input vectors at the end that were too few for a call.
        batches: Whether the block gets batches in this run.
        claimed: The frames that a source has taken on for this call.
        demanded: The vectors that the block has taken from its on-demand inputs.
        ran_dry: Whether this call has asked for an on-demand input that has ended.
        has_slept: Whether the block has called ``sleep`` since this was last cleared.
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
        self._running = self._finished = self.has_slept = False
        self._inlets, self._outlets = inlets, outlets
        self.batching, self.is_free = batching, is_free
        self.batches = bool(batching.vectors) and takes_batches(block)

        ports = block.ports()
        streams = [port for port in ports if port.is_input and port.is_stream]
        self.stream_inputs = [port.name for port in streams if not port.is_on_demand]
        self.fed = [port for port in self.stream_inputs if port in inlets]
        self.backlogs = {
            port.name: Backlog(partial(self._next_frame, port.name), port.is_lossy)
            for port in streams
            if port.name in inlets
        }
        self.on_demand = [port for port in self.backlogs if port not in self.fed]
        self.intake = Intake(ports, self.backlogs)

        messages = [(p, block._handler(p)) for p in ports if p.name in inlets and not p.is_stream]
        per_epoch = [(port, handler) for port, handler in messages if port.is_per_epoch]
        others = {port.name: handler for port, handler in messages if not port.is_per_epoch}
        self.per_epoch = {port.name: inlets[port.name][0] for port, _ in per_epoch}
        self._pulled = {port: inlets[port][0] for port, each in others.items() if not each}
        casual = [
            (inlet, partial(self._hear, each))
            for port, each in others.items()
            if each
            for inlet in inlets[port]
        ]
        self.inbox = Inbox(self, casual, wait_any)
        self.mailbox = Mailbox(per_epoch, self.per_epoch, self.inbox.get)
        self.follows_epochs = bool(per_epoch)

        self.publishes = {p.name: p for p in ports if not (p.is_stream or p.is_input)}
        outputs = [port for port in ports if port.is_stream and not port.is_input]
        self.outbox = Outbox(outlets, self._put, batching.vectors)
        self._tuner = Tuner(block, ports, self._transmit, self.warn)
        self.dispatch = Dispatch(self, outputs, self._tuner, self._send)
        self.outputs = self.dispatch.outputs
        self.most_vectors = batching.vectors // max([1, *(p.ratio or 1 for p in outputs)])
        is_led = per_epoch and timeline.frames_per_epoch
        self.pacer = (Pacer.of_epochs if is_led or not outputs else Pacer.of_frames)(batching)
        self.position = Position(block, timeline, self.mailbox, self.batches, self._apply_changes)
        self._changes_applied = self.demanded = self.claimed = 0
        self.ran_dry = False
        for part in (block, *block._parts()):
            part._driver = self

    @property
    def frame(self) -> Frame:
        return self.position.frame

    @property
    def epochs(self) -> range:
        return self.position.epochs

    @property
    def busy_seconds(self) -> float:
        """The time spent other than waiting, from the first frame to the last."""
        at_work = self._running and not self.waiting
        return self._busy + (perf_counter() - self._busy_since if at_work else 0)

    @property
    def held_back(self) -> int:
        """The input vectors that wait for more, before the block or within it."""
        grouped = self.fed and self.intake.multiple > 1
        return self.dispatch.held_back + (self.intake.left_over if grouped else 0)

    @property
    def skipped(self) -> int:
        """The frames that came to a monitor in batches, and that it had no time for."""
        return sum(each.skipped for each in self.backlogs.values())

    def tune(self) -> None:
        """Hear each input's sample rate and carrier, and tell the outputs', before any frame."""
        for port in self.backlogs:
            if not isinstance(tuning := self.inbox.get(self._inlets[port][0]), Tuning):
                raise RunError(f"its input {port!r} did not begin with its sample rate")
            self._tuner.hear(port, tuning)
        self._tuner.announce()

    def begin(self) -> None:
        self._running = True
        self.pacer.restart()
        self.resume()

    # For the block

    def emit(self, port: str, given: Array | Frame) -> None:
        if port not in self.outputs:
            raise ValueError(f"it has no stream output {port!r}")
        self.dispatch.put([self.outputs[port]], [given])

    def tag(self, key: str, value: Any, at: int) -> None:
        if not isinstance(key, str) or operator.index(at) < 0:
            raise ValueError(f"a tag needs text as its key and at >= 0, not {key!r} at {at}")
        value = _copied(value)  # the block may reuse it before the vector is sent
        for output in self.outputs.values():
            output.tag(key, value, int(at))

    def publish(self, port: str, message: Any, epoch: int, step: int) -> None:
        self._check_publishes(port)
        self._send(port, Stamped(message, epoch, step))

    def publish_batch(self, port: str, messages: Sequence[Any], epoch: int) -> None:
        self._check_publishes(port)
        self.latest[port] = Stamped(messages[-1], epoch + len(messages) - 1)
        self._transmit(port, Batch(list(messages), epoch))

    def receive(self, port: str, step: int) -> Any:
        self.dispatch.flush()  # the answer may be to what the block has just emitted
        if port in self.on_demand:
            raise ValueError(f"{port!r} is a stream, so receive() needs to be told the vectors")
        if port in self._pulled:
            item = self.inbox.get(self._pulled[port])
            return item.message if isinstance(item, Stamped) else None
        return self.mailbox.seek(port, self.frame.epoch, step).message

    def take(self, port: str, vectors: int) -> Frame | None:
        if port not in self.on_demand or operator.index(vectors) < 0:
            raise ValueError(
                f"receive({port!r}, vectors={vectors}) needs a connected stream input that is "
                "on_demand, and 0 or more vectors"
            )
        if not vectors:
            width, dtype = self.block.formats[port]
            return Frame(np.empty((0, width), dtype), self.frame.epoch, self.frame.step)
        if not (backlog := self.backlogs[port]).fill(vectors) and not backlog.vectors:
            self.ran_dry = True
            return None
        frame = backlog.take(min(int(vectors), backlog.vectors))
        self.demanded += len(frame.data)
        if not self.fed and port == self.on_demand[0]:
            self.position.move_to(replace(frame, cuts=None))
            self.dispatch.note_demand(frame)
        return frame

    def claim_frames(self, length: int, left: int) -> int:
        most = min(self.pacer.allows(left) if self.batches else 1, self.most_vectors // length)
        self.claimed = self.position.claim_frames(self.frames, length, most)
        return self.claimed

    def claim_epochs(self, most: int, left: int) -> range:
        return self.position.claim_epochs(min(most, self.pacer.allows(left) if self.batches else 1))

    def arrived(self, port: str) -> list[Any]:
        return self.mailbox.arrived(port, self.frame.epoch, self.frame.step)

    def air_time(self) -> float | None:
        return self.position.air_time(next(iter([*self.fed, *self.on_demand, *self.outputs]), None))

    def connected(self, port: str) -> bool:
        return port in self._inlets or port in self._outlets

    def sleep(self, seconds: float) -> None:
        self.flush()
        self.has_slept = True
        self.interrupted.wait(seconds)

    def flush(self) -> None:
        """Send now what would otherwise wait for the end of this call, or for a batch."""
        self.dispatch.flush()
        self.outbox.flush()

    # For the thread around it

    def warn(self, text: str) -> None:
        if (warning := f"block {self.block.name!r}: {text}") not in self.warnings:
            self.warnings = [*self.warnings, warning]

    def let_go(self) -> None:
        """Free the samples now: block and driver refer to each other, and so are freed late."""
        self.pool, self.position.frame = BufferPool(), replace(self.frame, data=NOTHING)
        self.outbox.let_go()
        self.latest = {port: item for port, item in self.latest.items() if not _is_large(item)}

    def pause(self, reason: str) -> None:
        if self._running and not self.waiting:
            self._busy += perf_counter() - self._busy_since
        self.waiting = reason

    def resume(self) -> None:
        self._busy_since, self.waiting = perf_counter(), None

    # One call

    def _hear(self, handler: Callable[[Any], None], item: Stamped) -> None:
        if not (self.stream_inputs or self.backlogs or self.outputs or self.per_epoch):
            self.position.move_to(Frame(NOTHING, item.epoch, item.step))
        handler(item.message)

    def call(self, *arrays: Array | None) -> None:
        if self.timeline.aborted:
            raise Aborted
        self.inbox.handle_casual()
        work = getattr(self.block, "work", None)
        if work and (values := _listed(work(*arrays))) is not None:
            if len(values) != len(self.outputs):
                raise ValueError(
                    f"work() returned {len(values)} values for {len(self.outputs)} stream outputs"
                )
            self.dispatch.put(self.outputs.values(), values)
        self.dispatch.end_call()
        self.position.pass_batch()

    def finish(self) -> None:
        self.dispatch.take(0, Marks((), ()), 1)
        self.block.finish()
        self.dispatch.end_call()
        if not self.ended:
            self.dispatch.close()
        self.outbox.flush()
        self.pause(END)
        self._running, self._finished = False, True

    def _apply_changes(self, epoch: int) -> None:
        self.pause(CHANGE)
        changes = self.timeline.begin_epoch(epoch, self._changes_applied)
        self.resume()
        self._changes_applied += len(changes)
        for change in changes:
            self.pacer.restart()
            if not (self.stream_inputs or self.backlogs):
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
            elif port in self.fed[:1] and not self.backlogs[port].vectors:
                self.mailbox.drop_before(item.epoch)
                self.dispatch.tell_idle(item.epoch)
        return None

    def _check_publishes(self, port: str) -> None:
        if port not in self.publishes:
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
