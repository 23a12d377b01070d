"""One process's share of a graph: its ends of the edges, and a thread for each block."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ... import system
from ..authoring.block import Block
from ..engine import loops
from ..engine.driver import Driver
from ..engine.outbox import MOST_HELD_SECONDS
from ..engine.waits import END, GO
from ..errors import RunError
from ..planning.plan import MESSAGE_QUEUE, Edge, Plan
from ..stream.frames import Frame, Signal
from ..stream.timeline import Aborted, Timeline
from ..transport import codec, wire
from ..transport.edges import Outlet, Receiver, Sender, Waiter
from ..transport.security import Sockets
from .waking_time import WatchedClock

STARTING, READY, DRAINING, FINISHED = "starting", "ready", "draining", "finished"

_PEEK_VECTORS = 512


@dataclass
class _Task:
    """A block with its ends of edges, which only its own thread touches."""

    block: Block
    waiter: Waiter
    inlets: dict[str, list[Receiver]] = field(default_factory=lambda: defaultdict(list))
    outlets: dict[str, Outlet] = field(default_factory=dict)
    state: str = STARTING
    is_open: bool = False
    snapshot_failed: bool = False
    driver: Driver = field(init=False)

    @property
    def receivers(self) -> list[Receiver]:
        return [receiver for port in self.inlets.values() for receiver in port]

    @property
    def senders(self) -> list[Sender]:
        return [sender for outlet in self.outlets.values() for sender in outlet.senders]


class Host:
    """Runs the blocks of ``node``. ``notify`` is called, from any thread, when a state changes."""

    def __init__(
        self,
        blocks: Mapping[str, Block],
        plan: Plan,
        node: str,
        sockets: Sockets,
        notify: Callable[[], None],
    ) -> None:
        self.timeline = Timeline(plan.frames_per_epoch, plan.clock, plan.in_bursts)
        self.results: dict[str, Any] = {}
        self.failure: RunError | None = None
        self._plan, self._sockets, self._notify = plan, sockets, notify
        self._receivers: dict[int, Receiver] = {}
        self._tasks = {
            name: _Task(blocks[name], Waiter(self._aborted)) for name in plan.blocks_on(node)
        }
        self._threads: list[threading.Thread] = []
        self._released = False
        self._streams_ended = threading.Event()

    def bind(self, listen: Callable[[Receiver, int], str]) -> dict[int, str]:
        """Open the receiving ends, and return their addresses by edge number.

        ``listen`` binds the end of an edge that comes from another process.
        """
        addresses = {}
        for number, edge in enumerate(self._plan.edges):
            if task := self._tasks.get(edge.connection.target):
                receiver = Receiver(
                    edge, self._sockets, self._queue(edge), self._aborted, task.waiter
                )
                self._receivers[number] = receiver
                task.inlets[edge.connection.input].append(receiver)
                if edge.connection.source in self._tasks:
                    self._sockets.bind(receiver.socket, f"inproc://edge-{number}")
                else:
                    addresses[number] = listen(receiver, number)
        return addresses

    def launch(self, addresses: Mapping[int, str]) -> None:
        """Connect the sending ends and start the threads, which wait for :meth:`go`."""
        for number, edge in enumerate(self._plan.edges):
            source, output, target, _ = edge.connection
            if task := self._tasks.get(source):
                sender = Sender(edge, self._sockets, self._queue(edge), task.waiter)
                if target in self._tasks:
                    sender.pair(self._receivers[number])
                address = f"inproc://edge-{number}" if target in self._tasks else addresses[number]
                self._sockets.connect(sender.socket, address, self._plan.nodes[target])
                outlet = Outlet(f"room on {source}.{output}", self._aborted)
                outlet = task.outlets.setdefault(output, outlet)
                outlet.senders.append(sender)
                outlet.crosses_network |= address.startswith("tcp:")
        for name, task in self._tasks.items():
            task.block.formats = dict(self._plan.formats[name])
            task.driver = Driver(
                task.block,
                dict(task.inlets),
                task.outlets,
                self.timeline,
                self._plan.seed,
                task.waiter.wait,
                self._plan.weights_after.get(name, {}),
                self._plan.batching,
                name in self._plan.free_running,
            )
        jobs: list[tuple[str, Callable[[], None]]]
        jobs = [(name, partial(self._main, task)) for name, task in self._tasks.items()]
        if jobs and self._plan.batching.vectors:
            jobs.append(("outboxes", self._watch))
        for name, job in jobs:
            thread = threading.Thread(target=job, name=f"hybd {name}")
            thread.daemon = True  # a block that hangs must not keep the program alive
            try:
                thread.start()
            except (RuntimeError, MemoryError):
                raise RunError(
                    f"the system gave threads to only {len(self._threads)} of {len(self._tasks)} "
                    "blocks; raise its limits on threads and memory (`ulimit -u`, `ulimit -v`)"
                ) from None
            self._threads.append(thread)

    def go(self) -> None:
        self._released = True
        for task in self._tasks.values():
            task.waiter.wake()

    def deepen(self, depths: Mapping[str, int]) -> None:
        """Let the queues of these edges take more, where they end here."""
        for receiver in self._receivers.values() if depths else ():
            if receiver.name in depths:
                receiver.deepen(depths[receiver.name])

    def stop(self, source: str) -> None:
        """Have a source, if it is here, send nothing more."""
        if (task := self._tasks.get(source)) and not task.driver.stop_requested:
            task.driver.stop_requested = True
            task.driver.interrupted.set()
            self.timeline.wake()

    def hurry(self) -> None:
        """Cut short the waits of blocks that pace a stream, so that a stopped run drains."""
        for task in self._tasks.values() if self._threads else ():
            task.driver.interrupted.set()

    def abort(self) -> None:
        self.timeline.aborted = True
        self.timeline.wake()
        self._streams_ended.set()
        self.hurry()
        self.go()

    def unclosed(self) -> list[str]:
        """The blocks that have a ``close`` of their own, and have not come to its end."""
        return [name for name, task in self._tasks.items() if task.is_open]

    def join(self, seconds: float | None) -> bool:
        """Wait for the threads, and tell whether all have ended."""
        deadline = time.monotonic() + (seconds or 0)
        for thread in self._threads:
            thread.join(None if seconds is None else max(0, deadline - time.monotonic()))
        return not any(thread.is_alive() for thread in self._threads)

    def counters(self) -> dict[str, dict[str, Any]]:
        """Each block's state and counts, as plain data."""
        return {name: self._count(task) for name, task in self._tasks.items()}

    def peek(self, names: Sequence[str], packed: bool) -> dict[str, Any]:
        """The snapshots of the blocks and the latest output of the ports named, of those here.

        With ``packed``, what cannot cross a socket is left out.
        """
        seen = {}
        for name in names:
            block, _, port = name.partition(".")
            if (task := self._tasks.get(block)) is None or task.state == STARTING:
                continue
            try:
                if not port:
                    value = task.block.snapshot()
                elif isinstance(item := task.driver.latest.get(port), Frame):
                    start = item.cuts.ends[-2] if item.cuts else 0
                    value = item.data[start : start + _PEEK_VECTORS].copy()
                elif item:
                    value = item.message
                else:
                    continue
                seen[name] = codec.unpack(codec.pack(value)) if packed else value
            except BaseException as error:  # a look must not end the run
                if not task.snapshot_failed:
                    task.snapshot_failed = True
                    task.driver.warn(f"its snapshot() failed, and is left out: {_cause(error)}")
        return seen

    def _count(self, task: _Task) -> dict[str, Any]:
        driver, senders, receivers = task.driver, task.senders, task.receivers
        waiting = driver.waiting
        return {
            "state": task.state,
            "waiting": waiting,
            "frames": driver.frames,
            "vectors": driver.vectors,
            "busy_seconds": driver.busy_seconds,
            "left_over": driver.left_over,
            "backlog": driver.held_back if waiting else 0,
            "warnings": driver.warnings,
            "sent": {sender.name: sender.count for sender in senders},
            "dropped": {sender.name: sender.dropped for sender in senders if sender.lossy},
            "skipped": driver.skipped,
            "received": {receiver.name: receiver.count for receiver in receivers},
            "depths": {receiver.name: receiver.depth for receiver in receivers},
            "full": {s.name: size for s in senders if (size := s.stalled_bytes()) is not None},
            "open": [each.name for each in driver.inbox.listening],
        }

    def _main(self, task: _Task) -> None:
        block, driver = task.block, task.driver
        system.wake_politely()
        try:
            self._greet(task)
            driver.tune()
            task.is_open = any(type(part).close is not Block.close for part in block._parts())
            block.start()
            try:
                self._run(task)
            except BaseException as error:
                self._fail(block, error)  # before a slow close(), which would hide it
                raise
            finally:
                block.close()
            self._enter(task, FINISHED)
        except BaseException as error:
            self._fail(block, error)
        finally:
            task.is_open = False
            driver.let_go()

    def _watch(self) -> None:
        """See that no frame is kept waiting by a block that has stalled in its next call."""
        tasks = self._tasks.values()
        while not self._streams_ended.wait(2 * MOST_HELD_SECONDS):
            for task in tasks:
                try:
                    task.driver.outbox.rescue()
                except BaseException as error:
                    self._fail(task.block, error)

    def _run(self, task: _Task) -> None:
        task.driver.pause(GO)
        self._enter(task, READY)
        while not self._released:
            task.waiter.wait(())
        if self._aborted():
            raise Aborted
        loops.run(task.driver)
        self._enter(task, DRAINING)
        self._drain(task)
        for part in task.block._parts():
            if (result := part.result()) is not None:
                self.results[part.name] = result

    def _fail(self, block: Block, error: BaseException) -> None:
        if not (isinstance(error, Aborted) or self.failure):
            self.failure = RunError(f"block {block.name!r} failed: {_cause(error)}")
            self.failure.__cause__ = error
            self._notify()

    def _greet(self, task: _Task) -> None:
        """Prove each edge before any data is sent."""
        for outlet in task.outlets.values():
            outlet.put(Signal.HELLO)
        clock = WatchedClock()
        for receiver in task.receivers:
            while not (receiver.peer or receiver.ready()):
                if clock.look() > self._plan.connect_timeout:
                    raise RunError(f"the edge {receiver.name} did not connect; is its port open?")
                task.waiter.wait([receiver])
            receiver.get()

    def _drain(self, task: _Task) -> None:
        """End every output and empty every input, both at once, as edges may form a loop."""
        end, driver = wire.encode(Signal.END), task.driver
        senders, receivers = task.senders, task.receivers
        casual = {
            receiver
            for port in task.block.ports()
            for receiver in task.inlets.get(port.name, ())
            if not (port.is_stream or port.is_per_epoch or driver.ended)
            and task.block._handler(port)
        }
        while True:
            driver.resume()
            senders = [sender for sender in senders if not sender.offer(*end, places=0)]
            if casual:
                driver.inbox.handle_casual()
            for receiver in receivers:
                if receiver not in casual and not receiver.ended and receiver.ready():
                    receiver.get()
            receivers = [receiver for receiver in receivers if not receiver.ended]
            if not (senders or receivers):
                return
            driver.pause(END)
            task.waiter.wait([*receivers, *senders])

    def _enter(self, task: _Task, state: str) -> None:
        task.state = state
        if state == DRAINING and all(t.state in (DRAINING, FINISHED) for t in self._tasks.values()):
            self._streams_ended.set()
        self._notify()

    def _queue(self, edge: Edge) -> int:
        return self._plan.queue_frames if edge.format else MESSAGE_QUEUE

    def _aborted(self) -> bool:
        return self.timeline.aborted


def _cause(error: BaseException) -> str:
    if isinstance(error, RunError):
        return str(error)
    frozen = isinstance(error, ValueError) and str(error).endswith("read-only")
    hint = " (inputs are, and so is a buffer once it is sent; write to a new array)"
    return f"{type(error).__name__}: {error}{hint * frozen}"
