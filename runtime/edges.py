"""An edge is a PUSH socket and a PULL socket: bounded, in order, and numbered.

Where both ends are in one process, a thread does not wait inside ZMQ, which would wake it at once,
but for its turn.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import zmq

from . import wire
from .errors import RunError
from .frames import Frame, Stamped
from .plan import Edge
from .security import Socket, Sockets
from .timeline import Aborted
from .turns import Line, Turn

# Blocked calls wake this often to see whether the run has failed. No result depends on it.
POLL_MS = 100

_MORE, _DONT_WAIT = int(zmq.SNDMORE), int(zmq.DONTWAIT)
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)
_COPY_THRESHOLD = zmq.COPY_THRESHOLD
# The backend's own: the wrappers around them cost as much again.
_send: Any = zmq.backend.Socket.send
_Uncopied: Any = zmq.backend.Frame


class Sender:
    """The PUSH end of one edge."""

    def __init__(self, edge: Edge, sockets: Sockets, queue: int, turn: Turn | None = None) -> None:
        self.name = str(edge.connection)
        self.lossy = edge.lossy
        self.count = self.dropped = 0
        self.socket = sockets.socket(zmq.PUSH, sndhwm=queue, sndtimeo=POLL_MS)
        self.turn = turn or Turn(Line())
        self.peer: Receiver | None = None
        self._queue = queue

    def pair(self, receiver: "Receiver") -> None:
        """Meet the other end, in the same process. Each then waits by the other's count."""
        self.peer, receiver.peer = receiver, self

    def offer(self, fields: tuple[int, ...], tags: bytes, payload: Any, wait: bool) -> bool:
        """Send, unless the queue stays full."""
        if self.peer and wait and not self._has_room():
            self.turn.sleep(self, self._has_room)
            if not self._has_room():
                return False
        head = wire.header(self.count, fields, tags)
        try:
            _send(self.socket, head, _MORE | _DONT_WAIT)
        except zmq.Again:
            if not wait:
                return False
            self.turn.give_up()
            try:
                _send(self.socket, head, _MORE)
            except zmq.Again:
                return False
        _send(self.socket, payload)  # ZMQ takes the rest of a message once it has taken a part
        self.count += 1
        if self.peer:
            self.peer.turn.offer(self.peer)
        return True

    def _has_room(self) -> bool:
        return not self.peer or self.count - self.peer.count < self._queue


class Outlet:
    """All the edges from one port, which share each payload."""

    def __init__(self, name: str, aborted: Callable[[], bool]) -> None:
        self.name = name
        self.senders: list[Sender] = []
        self._aborted = aborted

    def put(self, item: wire.Item) -> None:
        """Send on every edge, waiting for room on all but a monitor's."""
        fields, tags, payload = wire.encode(item)
        is_frame = type(item) is Frame
        # Below pyzmq's threshold, a copy is cheaper than tracking the buffer.
        if (payload.nbytes if is_frame else len(payload)) >= _COPY_THRESHOLD:
            payload = _Uncopied(payload, False, False, 0)
        for sender in self.senders:
            if sender.lossy and is_frame:
                sender.dropped += not sender.offer(fields, tags, payload, wait=False)
                continue
            while not sender.offer(fields, tags, payload, wait=True):
                if self._aborted():
                    raise Aborted


class Receiver:
    """The PULL end of one edge."""

    def __init__(
        self,
        edge: Edge,
        sockets: Sockets,
        queue: int,
        aborted: Callable[[], bool],
        turn: Turn | None = None,
    ) -> None:
        self.name = str(edge.connection)
        self.count = 0
        self.ended = False
        self.socket = sockets.socket(zmq.PULL, rcvhwm=queue, rcvtimeo=POLL_MS)
        self.turn = turn or Turn(Line())
        self.peer: Sender | None = None
        self._format = edge.format
        self._layout = edge.format and (edge.format.width, np.dtype(edge.format.dtype))
        self._aborted = aborted

    def ready(self) -> bool:
        """Whether :meth:`get` would return at once."""
        return bool(int(self.socket.get(_EVENTS)) & _READABLE)

    def get(self) -> wire.Item:
        """The next item. A gap, or anything that this edge should not carry, is an error."""
        while not self._has_item():
            if self._aborted():
                raise Aborted
            self.turn.sleep(self, self._has_item)
        if not self.peer and self.turn.is_taken and not self.ready():
            self.turn.give_up()
        while True:
            try:
                head = self.socket.recv(0, False)
                break
            except zmq.Again:
                if self._aborted():
                    raise Aborted from None
        try:
            if not head.more or (payload := self.socket.recv(0, False)).more:
                raise wire.WireError("a frame has two parts, a header and a payload")
            sequence, item = wire.decode(head.bytes, payload.buffer)
            self._check(sequence, item)
        except wire.WireError as error:
            raise RunError(f"the edge {self.name} refused a frame: {error}") from None
        self.count += 1
        self.ended = item is wire.Signal.END
        if self.peer:
            self.peer.turn.offer(self.peer)
        return item

    def _has_item(self) -> bool:
        return not self.peer or self.peer.count > self.count

    def _check(self, sequence: int, item: wire.Item) -> None:
        if sequence != self.count:
            raise wire.WireError(f"number {self.count} was due, but {sequence} came")
        if isinstance(item, Frame):
            if ((data := item.data).shape[1], data.dtype) != self._layout:
                carried = f"{data.shape[1]} × {data.dtype}"
                raise wire.WireError(f"it holds {carried}, not {self._format or 'a message'}")
        elif isinstance(item, Stamped) and self._format:
            raise wire.WireError(f"it holds a message, not {self._format}")
        elif (item is wire.Signal.HELLO) != (sequence == 0):
            raise wire.WireError("an edge has one greeting, at its start")


def wait_for(readable: Sequence[Receiver], writable: Sequence[Sender] = ()) -> None:
    """Wait until one of these is ready, or for ``POLL_MS``."""
    sockets: list[tuple[Socket, int]] = [(each.socket, zmq.POLLIN) for each in readable]
    sockets += [(each.socket, zmq.POLLOUT) for each in writable]
    zmq.zmq_poll(sockets, POLL_MS)
