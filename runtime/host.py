"""One process's share of a graph: its ends of the edges, and a thread for each block."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from . import wire
from .block import Block
from .driver import Driver
from .edges import Outlet, Receiver, Sender, wait_for
from .errors import RunError
from .frames import Frame
from .plan import Edge, Plan
from .security import Sockets
from .timeline import Aborted, Timeline
from .turns import Line, Turn, wake_politely

STARTING, READY, DRAINING, FINISHED = "starting", "ready", "draining", "finished"

_PEEK_VECTORS = 512


@dataclass
class _Task:
    """A block with its ends of edges, which only its own thread touches."""

    block: Block
    turn: Turn
    inlets: dict[str, list[Receiver]] = field(default_factory=lambda: defaultdict(list))
    outlets: dict[str, Outlet] = field(default_factory=dict)
    state: str = STARTING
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
        self.timeline = Timeline(plan.frames_per_epoch)
        self.results: dict[str, Any] = {}
        self.failure: RunError | None = None
        self._plan, self._sockets, self._notify = plan, sockets, notify
        line = Line(sum(bool(plan.formats[name]) for name in plan.blocks_on(node)))
        self._receivers: dict[int, Receiver] = {}
        self._tasks = {name: _Task(blocks[name], Turn(line)) for name in plan.blocks_on(node)}
        self._threads: list[threading.Thread] = []
        self._go = threading.Event()

    def bind(self, listen: Callable[[Receiver, int], str]) -> dict[int, str]:
        """Open the receiving ends, and return their addresses by edge number.

        ``listen`` binds the end of an edge that comes from another process.
        """
        addresses = {}
        for number, edge in enumerate(self._plan.edges):
            if task := self._tasks.get(edge.connection.target):
                receiver = Receiver(
                    edge, self._sockets, self._queue(edge), self._aborted, task.turn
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
                sender = Sender(edge, self._sockets, self._queue(edge), task.turn)
                if target in self._tasks:
                    sender.pair(self._receivers[number])
                address = f"inproc://edge-{number}" if target in self._tasks else addresses[number]
                self._sockets.connect(sender.socket, address, self._plan.nodes[target])
                outlet = Outlet(f"room on {source}.{output}", self._aborted)
                task.outlets.setdefault(output, outlet).senders.append(sender)
        for name, task in self._tasks.items():
            task.block.formats = self._plan.formats[name]
            task.driver = Driver(
                task.block,
                dict(task.inlets),
                task.outlets,
                self.timeline,
                self._plan.seed,
                self._wait,
                task.turn,
            )
        for name, task in self._tasks.items():
            thread = threading.Thread(target=self._main, args=(task,), name=f"hybd {name}")
            thread.daemon = True  # a block that hangs must not keep the program alive
            self._threads.append(thread)
            thread.start()

    def go(self) -> None:
        self._go.set()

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
        self.hurry()
        self._go.set()

    def join(self, seconds: float | None) -> bool:
        """Wait for the threads, and tell whether all have ended."""
        deadline = time.monotonic() + (seconds or 0)
        for thread in self._threads:
            thread.join(None if seconds is None else max(0, deadline - time.monotonic()))
        return not any(thread.is_alive() for thread in self._threads)

    def counters(self) -> dict[str, dict[str, Any]]:
        """Each block's state and counts, as plain data."""
        return {
            name: {
                "state": task.state,
                "waiting": task.driver.waiting,
                "frames": task.driver.frames,
                "vectors": task.driver.vectors,
                "busy_seconds": task.driver.busy_seconds,
                "sent": {sender.name: sender.count for sender in task.senders},
                "dropped": {sender.name: sender.dropped for sender in task.senders if sender.lossy},
                "received": {receiver.name: receiver.count for receiver in task.receivers},
            }
            for name, task in self._tasks.items()
        }

    def peek(self, names: Sequence[str]) -> dict[str, Any]:
        """The snapshots of the blocks and the latest output of the ports named, of those here."""
        seen = {}
        for name in names:
            block, _, port = name.partition(".")
            if (task := self._tasks.get(block)) is None or task.state == STARTING:
                continue
            if not port:
                seen[name] = task.block.snapshot()
            elif isinstance(item := task.driver.latest.get(port), Frame):
                seen[name] = item.data[:_PEEK_VECTORS].copy()
            elif item:
                seen[name] = item.message
        return seen

    def _main(self, task: _Task) -> None:
        block = task.block
        wake_politely()
        try:
            self._greet(task)
            block.start()
            try:
                self._enter(task, READY)
                self._go.wait()
                if self._aborted():
                    raise Aborted
                try:
                    task.driver.run()
                finally:
                    task.turn.give_up()
                self._enter(task, DRAINING)
                self._drain(task)
                for part in block._parts():
                    if (result := part.result()) is not None:
                        self.results[part.name] = result
            finally:
                block.close()
            self._enter(task, FINISHED)
        except Aborted:
            pass
        except BaseException as error:
            cause = (
                str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
            )
            failure = RunError(f"block {block.name!r} failed: {cause}")
            failure.__cause__ = error
            self.failure = self.failure or failure
            self._notify()

    def _greet(self, task: _Task) -> None:
        """Prove each edge before any data is sent."""
        for outlet in task.outlets.values():
            outlet.put(wire.Signal.HELLO)
        deadline = time.monotonic() + self._plan.connect_timeout
        for receiver in task.receivers:
            while not receiver.ready():
                if time.monotonic() > deadline:
                    raise RunError(f"the edge {receiver.name} did not connect; is its port open?")
                self._wait([receiver])
            receiver.get()

    def _drain(self, task: _Task) -> None:
        """End every output and empty every input, both at once, as edges may form a loop."""
        end = wire.encode(wire.Signal.END)
        senders, receivers = task.senders, task.receivers
        casual = {
            receiver
            for port in task.block.ports()
            for receiver in task.inlets.get(port.name, ())
            if not (port.is_stream or port.is_per_epoch or task.driver.ended)
        }
        while True:
            senders = [sender for sender in senders if not sender.offer(*end, wait=False)]
            if casual:
                task.driver.handle_casual_messages()
            for receiver in receivers:
                if receiver not in casual and not receiver.ended and receiver.ready():
                    receiver.get()
            receivers = [receiver for receiver in receivers if not receiver.ended]
            if not (senders or receivers):
                return
            self._wait(receivers, senders)

    def _wait(self, readable: Sequence[Receiver], writable: Sequence[Sender] = ()) -> None:
        wait_for(readable, writable)
        if self._aborted():
            raise Aborted

    def _enter(self, task: _Task, state: str) -> None:
        task.state = state
        self._notify()

    def _queue(self, edge: Edge) -> int:
        return self._plan.queue_frames if edge.format else 4

    def _aborted(self) -> bool:
        return self.timeline.aborted
