"""The control connections between the processes or hosts of one run, each to each.

Between hosts, liveness rests on ZMTP heartbeats, which ZMQ's own I/O thread answers. So a block
that is slow, even one that holds the GIL, never looks dead, while a frozen process or a cut link
does. On one machine the operating system closes a dead process's connections, and there are no
heartbeats, which would take a suspended job for a dead one.
"""

import contextlib
import time
from collections.abc import Iterator, Mapping
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from ..errors import RunError
from ..transport import codec
from ..transport.security import Socket, Sockets

PROTOCOL = 2

# Anything larger goes in parts, which keeps it under the size limit and lets heartbeats between.
_PART_BYTES = 2**20
# A peer's last words travel on another connection than the one seen to close, so may trail it.
_LAST_WORDS_SECONDS = 0.3
_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH
_GARBLED = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _REFUSED | _GARBLED


class Mesh:
    """Sends to and hears from the other nodes. With no other node, it opens no socket.

    A peer counts as lost after ``timeout`` without a heartbeat, unless that is None.
    """

    def __init__(
        self, sockets: Sockets, node: str, addresses: Mapping[str, str], timeout: float | None
    ) -> None:
        self.peers = [name for name in addresses if name != node]
        self.readable: list[Socket] = []
        self.saw_bad_handshake = False
        self._node = node
        self._out: dict[str, Socket] = {}
        self._monitors: dict[str, Socket] = {}
        self._parts: dict[str, list[bytes]] = {}
        self._met: set[str] = set()
        self._closed: dict[str, float] = {}
        if not self.peers:
            return
        self._in = sockets.socket(zmq.PULL, rcvhwm=0)
        self._door = sockets.monitor(self._in, _REFUSED | _GARBLED)
        sockets.bind(self._in, addresses[node])
        for peer in self.peers:
            out = self._out[peer] = sockets.socket(zmq.PUSH, sndhwm=0, reconnect_ivl=20)
            if timeout:
                # Half the time to notice, which leaves the rest to shut down.
                out.heartbeat_ivl = max(1, int(timeout * 50))
                out.heartbeat_timeout = max(1, int(timeout * 450))
            self._monitors[peer] = sockets.monitor(out, _EVENTS)
            sockets.connect(out, addresses[peer], peer)
        self.readable = [self._in, self._door, *self._monitors.values()]

    def send(self, kind: str, body: Any = None, to: str | None = None) -> None:
        """Send to one peer, or to all. It is queued for a peer that has not come yet."""
        if not self.peers:
            return
        packed = codec.pack([PROTOCOL, self._node, kind, body])
        if kind != "part" and len(packed) > _PART_BYTES:
            for start in range(0, len(packed), _PART_BYTES):
                self.send("part", packed[start : start + _PART_BYTES], to)
            self.send("whole", None, to)
            return
        for peer in [to] if to else self.peers:
            with contextlib.suppress(zmq.Again):  # it refused us, which lost() tells
                self._out[peer].send(packed, zmq.DONTWAIT)

    def receive(self) -> Iterator[tuple[str, str, Any]]:
        """What has arrived, as (peer, kind, body)."""
        while self.peers and self._in.poll(0):
            try:
                protocol, peer, kind, body = codec.unpack(self._in.recv())
            except (ValueError, TypeError):
                raise RunError("something that is no hybd node sent to this node's port") from None
            if protocol != PROTOCOL:
                raise RunError(f"node {peer!r} speaks protocol {protocol}, and this one {PROTOCOL}")
            if peer not in self.peers:
                raise RunError(f"node {peer!r} runs another flowgraph: this one has no such peer")
            if kind == "part":
                self._parts.setdefault(peer, []).append(body)
            elif kind == "whole":
                yield peer, *codec.unpack(b"".join(self._parts.pop(peer)))[2:]
            else:
                yield peer, kind, body

    def lost(self) -> list[str]:
        """The peers that were connected and no longer are."""
        now = time.monotonic()
        while self.peers and self._door.poll(0):
            self._door.recv_multipart()
            self.saw_bad_handshake = True
        for peer, monitor in self._monitors.items():
            while monitor.poll(0):
                event = recv_monitor_message(monitor)["event"]
                if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                    self._met.add(peer)
                elif event == _REFUSED:
                    raise RunError(f"node {peer!r} does not list the key of {self._node!r}")
                elif peer in self._met:
                    self._closed.setdefault(peer, now)
                else:
                    self.saw_bad_handshake = True
        return [peer for peer, when in self._closed.items() if now - when > _LAST_WORDS_SECONDS]

    def linger(self) -> None:
        """Give what was sent a moment to reach the peers that are there, once sockets close."""
        if self.peers:
            self._in.disable_monitor()
        for peer, out in self._out.items():
            out.disable_monitor()
            out.linger = 0 if peer in self._closed else int(_LAST_WORDS_SECONDS * 1000)
