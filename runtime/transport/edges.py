"""An edge is a PUSH socket and a PULL socket: bounded, in order, and numbered.

Where both ends are in one process, each knows the other's count. That bounds the queue exactly,
and a thread that waits sleeps until the other end wakes it. Only headers cross such a socket, and
payloads are handed over beside it: each ZMQ call releases the GIL, and so invites a thread switch.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, starmap
from typing import Any

import numpy as np
import zmq

from ..errors import RunError
from ..planning.plan import Edge
from ..stream.frames import (
    MOST_NETWORK_BYTES,
    Batch,
    Frame,
    Idle,
    Item,
    Signal,
    Stamped,
    Tuning,
    count_of,
)
from ..stream.timeline import Aborted
from . import wire
from .security import Socket, Sockets

# A thread that waits inside ZMQ wakes this often to see whether the run has failed.
POLL_MS = 100

# All else is rare, and goes even where a queue is full.
_QUEUED = (Frame, Stamped, Batch, Idle)
_MORE, _DONT_WAIT = int(zmq.SNDMORE), int(zmq.DONTWAIT)
_EVENTS, _READABLE, _WRITABLE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.POLLOUT)
_COPY_THRESHOLD = zmq.COPY_THRESHOLD
# The backend's own: the wrappers around them cost as much again.
_send: Any = zmq.backend.Socket.send
_Uncopied: Any = zmq.backend.Frame


class Waiter:
    """How one thread waits for its ends of edges. Other threads call only :meth:`wake`.

    Attributes:
        deepened: Its inputs from other processes whose queues have grown. They are read ahead
            whenever the thread waits.
    """

    def __init__(self, aborted: Callable[[], bool]) -> None:
        self.awaited: Sequence[Sender | Receiver] = ()
        self.deepened: list[Receiver] = []
        self._aborted = aborted
        self._bell = threading.Lock()

    def wait(self, ends: Sequence["Sender | Receiver"]) -> None:
        """Wait until one of these may be ready."""
        if self.deepened or not all(end.peer for end in ends):
            self._poll(ends)
        else:
            self.awaited = ends  # set before the look, so that no wake falls in between
            if not (any(end.ready() for end in ends) or self._aborted()):
                self._bell.acquire()
            self.awaited = ()
        self.check()

    def check(self) -> None:
        """Raise Aborted if the run has failed."""
        if self._aborted():
            raise Aborted

    def wake(self) -> None:
        self.awaited = ()
        with suppress(RuntimeError):  # it is ringing already
            self._bell.release()

    def _poll(self, ends: Sequence["Sender | Receiver"]) -> None:
        hungry = [receiver for receiver in self.deepened if receiver.read_ahead()]
        sockets: list[tuple[Socket, int]] = []
        milliseconds = POLL_MS if ends else 1
        for end in {*ends, *hungry}:
            if isinstance(end, Receiver):
                sockets.append((end.socket, zmq.POLLIN))
            elif end.peer:  # room on an edge within the process does not show at its socket
                milliseconds = 1
            else:
                sockets.append((end.socket, zmq.POLLOUT))
        if any(isinstance(end, Receiver) and end.held for end in ends):
            return
        if sockets:
            zmq.zmq_poll(sockets, milliseconds)
        else:
            self._bell.acquire(timeout=milliseconds / 1000)


class Sender:
    """The PUSH end of one edge.

    Attributes:
        count: The frames or messages that it has sent.
        sequence: The same, but a batch counts as one.
    """

    def __init__(self, edge: Edge, sockets: Sockets, queue: int, waiter: Waiter | None = None):
        self.name = str(edge.connection)
        self.lossy = edge.lossy
        self.count = self.dropped = 0
        self.offered_bytes: int | None = None
        self.socket = sockets.socket(zmq.PUSH, sndhwm=queue)
        self.waiter = waiter
        self.peer: Receiver | None = None
        self.sequence = 0

    def pair(self, receiver: "Receiver") -> None:
        """Meet the other end, in the same process, before the sockets connect."""
        self.peer, receiver.peer = receiver, self
        self.socket.sndhwm, receiver.socket.rcvtimeo = 0, -1

    def offer(self, fields: tuple[int, ...], tags: bytes, payload: Any, places: int = 1) -> bool:
        """Send, unless the queue is full. One free place will do for a whole batch."""
        if places and not self.ready():
            return False
        head, peer = wire.header(self.sequence, fields, tags), self.peer
        if peer:
            peer.payloads.append(payload)
            _send(self.socket, head)
        else:
            try:
                _send(self.socket, head, _MORE | _DONT_WAIT)
            except zmq.Again:
                return False
            _send(self.socket, payload)  # ZMQ takes the rest of a message once it has taken a part
        self.sequence += 1
        self.count += places or 1
        if peer and peer in peer.waiter.awaited:
            peer.waiter.wake()
        return True

    def stalled_bytes(self) -> int | None:
        """While it waits for room that is not there, the size of each thing it has to send."""
        return None if self.peer and self.ready() else self.offered_bytes

    def ready(self) -> bool:
        """Whether there is room, as far as the counts tell."""
        peer = self.peer
        return not peer or self.count - peer.count < peer.depth

    def has_room(self) -> bool:
        """Whether there is room, also in the socket's own queue."""
        return self.ready() if self.peer else bool(int(self.socket.get(_EVENTS)) & _WRITABLE)


class Outlet:
    """All the edges from one port, which share each payload.

    Attributes:
        crosses_network: Whether any of them leads to another host.
    """

    crosses_network = False

    def __init__(self, name: str, aborted: Callable[[], bool]) -> None:
        self.name = name
        self.senders: list[Sender] = []
        self._waiter = Waiter(aborted)

    def has_room(self) -> bool:
        """Whether :meth:`put` would return at once."""
        return all(sender.lossy or sender.has_room() for sender in self.senders)

    def put(self, item: Item) -> None:
        """Send on every edge, waiting for room on all but a monitor's."""
        is_frame, places = type(item) is Frame, count_of(item) * (type(item) in _QUEUED)
        nearby = type(item) is Batch and all(sender.peer for sender in self.senders)
        fields, tags, payload = wire.encode(item, nearby)
        size = len(payload) if isinstance(payload, bytes) else payload.nbytes
        if self.crosses_network and places > 1 and size > MOST_NETWORK_BYTES:
            for part in _parts(item, max(1, places * MOST_NETWORK_BYTES // size)):
                self.put(part)
            return
        tracked = None
        for sender in self.senders:
            own = payload
            if not sender.peer and size >= _COPY_THRESHOLD:  # below it, a copy is cheaper
                own = tracked = tracked or _Uncopied(payload, False, False, 0)
            while not sender.offer(fields, tags, own, places):
                if sender.lossy and places:
                    sender.dropped += places * is_frame
                    break
                sender.offered_bytes = size // (places or 1)
                (sender.waiter or self._waiter).wait((sender,))
            sender.offered_bytes = None


def _parts(batch: Item, count: int) -> Iterator[Item]:
    """A batch as several, of so many frames or messages each."""
    if isinstance(batch, Batch):
        for first in range(0, len(batch.messages), count):
            yield Batch(batch.messages[first : first + count], batch.epoch + first)
    elif isinstance(batch, Frame) and batch.cuts:
        ends = sorted({0, *batch.cuts.ends[count - 1 :: count], len(batch.data)})
        yield from starmap(batch.part, pairwise(ends))


class Receiver:
    """The PULL end of one edge.

    Attributes:
        depth: How many frames or messages its queue takes.
        held: What has been read from the socket, but not yet been asked for.
        payloads: Those of the headers in its queue, if the sender is in this process.
    """

    def __init__(
        self,
        edge: Edge,
        sockets: Sockets,
        queue: int,
        aborted: Callable[[], bool],
        waiter: Waiter | None = None,
    ) -> None:
        self.name = str(edge.connection)
        self.count = self.sequence = self._given = 0
        self.ended = False
        self.depth = queue
        self.held: deque[Item] = deque()
        self.payloads: deque[Any] = deque()
        self.socket = sockets.socket(zmq.PULL, rcvhwm=queue, rcvtimeo=POLL_MS)
        self.waiter = waiter or Waiter(aborted)
        self.peer: Sender | None = None
        self._format = edge.format
        self._layout = edge.format and (edge.format.width, np.dtype(edge.format.dtype))

    def ready(self) -> bool:
        """Whether :meth:`get` would return at once."""
        return bool(self.held) or self._has_arrived()

    def peek(self) -> Item | None:
        """The next item, if it is here. It is left for :meth:`get`."""
        if not self.held and self._has_arrived():
            self._read()
        return self.held[0] if self.held else None

    def get(self) -> Item:
        """The next item. A gap, or anything that this edge should not carry, is an error."""
        while not self.held:
            if not (self.peer or self.waiter.deepened):  # waiting inside ZMQ saves two calls
                try:
                    self._read()
                except zmq.Again:
                    self.waiter.check()
            elif self._has_arrived():
                self._read()
            else:
                self.waiter.wait((self,))
        item = self.held.popleft()
        self.ended, self._given = item is Signal.END, self._given + count_of(item)
        return item

    def deepen(self, depth: int) -> None:
        """Let the queue take more. Any thread may call this."""
        self.depth = depth
        if not self.peer:
            self.waiter.deepened = list({*self.waiter.deepened, self})
        if waiter := (self.peer or self).waiter:
            waiter.wake()

    def read_ahead(self) -> bool:
        """Empty the socket into ``held``, and tell whether there is room for more."""
        while self._places_taken() < self.depth and self._has_arrived():
            self._read()
        return self._places_taken() < self.depth

    def _places_taken(self) -> int:
        return self.count - self._given if self._format else len(self.held)

    def _has_arrived(self) -> bool:
        if self.peer:
            return self.peer.count > self.count
        return bool(int(self.socket.get(_EVENTS)) & _READABLE)

    def _read(self) -> None:
        try:
            if self.peer:
                sequence, item = wire.decode(self.socket.recv(), self.payloads.popleft())
            else:
                head = self.socket.recv(0, False)
                if not head.more or (payload := self.socket.recv(0, False)).more:
                    raise wire.WireError("a frame has two parts, a header and a payload")
                sequence, item = wire.decode(head.bytes, payload.buffer)
            self._check(sequence, item)
        except wire.WireError as error:
            raise RunError(f"the edge {self.name} refused a frame: {error}") from None
        if type(item) is Batch:
            self.held += item.stamped()
        else:
            self.held.append(item)
        self.sequence += 1
        self.count += count_of(item)
        if (peer := self.peer) and (waiter := peer.waiter) and peer in waiter.awaited:
            waiter.wake()

    def _check(self, sequence: int, item: Item) -> None:
        if sequence != self.sequence:
            raise wire.WireError(f"number {self.sequence} was due, but {sequence} came")
        if isinstance(item, Frame):
            if ((data := item.data).shape[1], data.dtype) != self._layout:
                carried = f"{data.shape[1]} × {data.dtype}"
                raise wire.WireError(f"it holds {carried}, not {self._format or 'a message'}")
        elif isinstance(item, Stamped | Batch) and self._format:
            raise wire.WireError(f"it holds a message, not {self._format}")
        elif isinstance(item, Tuning | Idle) and not self._format:
            what = "a sample rate" if isinstance(item, Tuning) else "a stream's silence"
            raise wire.WireError(f"it holds {what}, not a message")
        elif (item is Signal.HELLO) != (sequence == 0):
            raise wire.WireError("an edge has one greeting, at its start")
