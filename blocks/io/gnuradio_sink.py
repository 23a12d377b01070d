"""Sends a stream to GNU Radio."""

from contextlib import suppress
from typing import ClassVar

import zmq

from ...formats.gnuradio import header
from ...runtime import Frame, Stream, param
from ...runtime.frames import Array
from .gnuradio_endpoint import POLL_MS, Endpoint

_QUEUED_FRAMES = 4


class GNURadioSink(Endpoint, name="gnuradio_sink"):
    """Sends a stream to a ZMQ PULL, SUB or REQ Source of GNU Radio, a vector as one item.

    It waits for GNU Radio to connect or subscribe, and holds the graph back rather than drop.
    Only a run that is stopped gives up on what GNU Radio does not take.
    """

    bind: bool = param("Listen at the address, rather than connect to it.", default=True)

    inputs = (Stream("in", dtype=None),)

    _ends: ClassVar = {
        "push-pull": (zmq.PUSH, "ZMQ PULL Source"),
        # Unlike PUB, XPUB tells of subscribers, so that the first frames are not sent to nobody.
        "pub-sub": (zmq.XPUB, "ZMQ SUB Source"),
        "req-rep": (zmq.REP, "ZMQ REQ Source"),
    }
    _grace_s = 0.5

    def start(self) -> None:
        lossless = {"xpub_nodrop": 1} if self.pattern == "pub-sub" else {}
        self._open(sndhwm=_QUEUED_FRAMES, sndtimeo=POLL_MS, maxmsgsize=2**16, **lossless)
        self._topics: set[bytes] = set()
        self._last: zmq.MessageTracker | None = None
        self._sent = 0
        self._given_up = False

    def work(self, x: Array) -> None:
        rest = self.frame
        while len(rest.data) and not self._given_up:
            wanted = min(self._await_demand(len(rest.data)), len(rest.data))
            part, rest = rest.split(wanted)
            self._given_up = not (wanted and self._send(part))

    def finish(self) -> None:
        if self._last is None or self._given_up:
            return
        for _ in self._patiently("did not take the last samples"):
            with suppress(zmq.NotDone):
                self._last.wait(POLL_MS / 1000)
                # ZMQ is done with the message, but may still hold its last bytes for a moment.
                self._socket.linger = 1000
                return
        self._given_up = True

    def result(self) -> dict[str, int | bool]:
        """The vectors handed to the socket, and whether the whole stream left it."""
        return {"vectors": self._sent, "complete": not self._given_up}

    def _await_demand(self, vectors: int) -> int:
        """How many vectors may go next; 0 if the run is over."""
        if self.pattern == "push-pull":
            return vectors
        for _ in self._patiently("asked for nothing"):
            if not self._socket.poll(0 if self._topics else POLL_MS):
                if self._topics:
                    return vectors
            elif self.pattern == "pub-sub":
                self._note_subscription(self._socket.recv())
            else:
                request = self._socket.recv_multipart()[0]
                return int.from_bytes(request[:4], "little") or vectors
        return 0

    def _note_subscription(self, message: bytes) -> None:
        topic, key = message[1:], self.key.encode()
        if not message.startswith(b"\x01"):
            self._topics.discard(topic)
        elif key.startswith(topic) and bool(key) == bool(topic):
            self._topics.add(topic)
        else:
            theirs = topic.decode(errors="replace")
            raise ValueError(f'GNU Radio\'s "Filter Key" is {theirs!r}, but key is {self.key!r}')

    def _send(self, frame: Frame) -> bool:
        body = frame.data.data.cast("B")
        if self.pass_tags:
            body = memoryview(header.pack(frame.offset, frame.tags) + body)
        message = zmq.Frame(body, track=True, copy=False)
        parts: list[bytes | zmq.Frame]
        parts = [self.key.encode(), message] if self.key else [message]
        for _ in self._patiently("took no samples"):
            with suppress(zmq.Again):
                self._socket.send_multipart(parts, copy=False)
                self._last = message.tracker
                self._sent += len(frame.data)
                return True
        return False
