"""Sends a stream to GNU Radio."""

import socket
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import ClassVar

import zmq

from ... import system
from ...formats.gnuradio import header, pmt
from ...runtime import Frame, Stream, Tag, param
from ...runtime.stream.frames import Array
from . import tag_keys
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
        self._told: dict[str, float | None] = {}

    def work(self, x: Array) -> None:
        rest = replace(self.frame, tags=(*self.frame.tags, *self._tuning_tags()))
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
                self._given_up = not self._drain()
                return
        self._given_up = True

    def _drain(self) -> bool:
        """Keep the connections open until the peers have taken every byte from the kernel.

        ZMQ drops the last bytes of its own if the kernel has no room for them as it closes. And
        GNU Radio's ZMQ drops what it has not read from a Unix socket whose other end is closed.
        """
        self._note_events()
        with ExitStack() as kept:
            connections = []
            for descriptor in self._connections:
                with suppress(OSError):  # It has just closed.
                    duplicate = socket.socket(fileno=socket.dup(descriptor))
                    connections.append(kept.enter_context(duplicate))
            self._socket.linger = 1000
            if not self._await_taken(connections):
                return False
            self._sockets.close()
            return self._await_taken(connections)

    def _await_taken(self, connections: list[socket.socket]) -> bool:
        for _ in self._patiently("did not take the last samples"):
            if not any(map(system.has_bytes_under_way, connections)):
                return True
            time.sleep(0.002)
        return False

    def result(self) -> dict[str, int | bool]:
        """The vectors handed to the socket, and whether the whole stream left it."""
        return {"vectors": self._sent, "complete": not self._given_up}

    def _tuning_tags(self) -> list[Tag]:
        """Tags for the stream's sample rate and carrier, where they are news."""
        carried, frame = self.formats["in"], self.frame
        tuning = {tag_keys.RATE: carried.sample_rate, tag_keys.CARRIER: carried.carrier}
        there = {tag.key: tag.value for tag in frame.tags if isinstance(tag.value, float)}
        told, self._told = self._told | there, tuning
        return [
            Tag(frame.offset, key, value)
            for key, value in tuning.items()
            if value is not None and value != told.get(key)
        ]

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
                # A message block asks for one message, and a stream block for so many items.
                return vectors if self.pdus else int.from_bytes(request[:4], "little") or vectors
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
        if self.pdus:
            for tag in frame.tags:
                header.serialize_tag(tag.key, tag.value)  # which names one that cannot go
            body = memoryview(pmt.pack_pdu({tag.key: tag.value for tag in frame.tags}, frame.data))
        elif self.pass_tags:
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
