"""What the source and the sink share: one socket to GNU Radio, and bounded waits on it."""

import ipaddress
import time
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar, Literal

import zmq
from zmq.utils.monitor import recv_monitor_message

from ...runtime import Block, Security, param
from ...runtime.transport.security import Sockets, check_socket_path, require_ipc, split_address

# How long a wait on the socket lasts before the block checks whether the run is over.
POLL_MS = 50

_OPENED = zmq.EVENT_CONNECTED | zmq.EVENT_ACCEPTED
_EVENTS = _OPENED | zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED


class Endpoint(Block):
    """A socket whose other end is one of gr-zeromq's blocks."""

    address: str = param("The same as in GNU Radio: tcp://HOST:PORT or ipc://PATH.")
    pattern: Literal["push-pull", "pub-sub", "req-rep"] = param(
        "The kind of ZMQ sockets at the two ends.", default="push-pull"
    )
    pass_tags: bool = param('The same as "Pass Tags" in GNU Radio.', default=False)
    pdus: bool = param(
        "Talk to one of GNU Radio's ZMQ Message blocks. Each frame is then a PDU, and its tags "
        "are the metadata.",
        default=False,
    )
    key: str = param('For pub-sub, the same as "Filter Key" in GNU Radio.', default="")
    bind: bool = param("Listen at the address, rather than connect to it.", default=False)
    insecure: bool = param(
        "Allow listening beyond loopback, although gr-zeromq has no encryption or authentication.",
        default=False,
    )
    timeout_s: float = param(
        "How long to wait for GNU Radio before the run fails. 0 waits for ever.",
        default=30.0,
        unit="s",
        ge=0,
    )

    # For each pattern: this side's type of socket, and GNU Radio's block.
    _ends: ClassVar[dict[str, tuple[int, str]]]
    # How long one wait may last once the run has been stopped.
    _grace_s: ClassVar[float] = 0.0

    def check(self) -> None:
        if self.key and self.pattern != "pub-sub":
            raise ValueError(f'key = {self.key!r} needs pattern = "pub-sub", not "{self.pattern}"')
        if self.key and self.pdus:
            raise ValueError(f"key = {self.key!r} cannot go with pdus: message blocks have no key")
        if self.address.startswith("ipc://"):
            require_ipc(self.address)
            return
        host, port = split_address(self.address)
        if port == "*" or not int(port):
            raise ValueError(f"address = {self.address!r} needs a port that GNU Radio can be told")
        if self.bind and not (self.insecure or _is_loopback(host)):
            raise ValueError(
                f"address = {self.address!r} is beyond loopback, and gr-zeromq has no encryption: "
                "use tcp://127.0.0.1:PORT, or set insecure = true on a network that you trust"
            )

    def preflight(self) -> None:
        if self._socket_file:
            check_socket_path(self.address)

    def close(self) -> None:
        self._sockets.close()
        if self._socket_file:
            self._socket_file.unlink(missing_ok=True)

    @property
    def _socket_file(self) -> Path | None:
        scheme, _, path = self.address.partition("://")
        return Path(path) if self.bind and scheme == "ipc" else None

    def _open(self, **options: int) -> None:
        self.preflight()
        self._sockets = Sockets(Security(insecure=self.insecure))
        try:
            self._socket = self._sockets.socket(self._ends[self.pattern][0], **options)
            self._monitor, self._events = self._sockets.monitor(self._socket, _EVENTS), 0
            self._connections: set[int] = set()  # by their file descriptors
            self._attach()
        except BaseException:
            self._sockets.close()
            raise

    def _attach(self) -> None:
        (self._sockets.bind if self.bind else self._sockets.connect)(self._socket, self.address)

    def _note_events(self) -> None:
        while not self._monitor.closed and self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)
            self._events |= event["event"]
            if event["event"] & _OPENED:
                self._connections.add(event["value"])
            elif event["event"] == zmq.EVENT_DISCONNECTED:
                self._connections.discard(event["value"])

    def _patiently(self, failure: str) -> Iterator[float]:
        """Yield the seconds waited, for a loop that polls, until the run is over or time is up."""
        began = time.monotonic()
        while True:
            waited = time.monotonic() - began
            if self.stopping and waited >= self._grace_s:
                return
            if waited * 1000 > POLL_MS:
                self._note_events()
            if 0 < self.timeout_s < waited:
                raise TimeoutError(
                    f"GNU Radio {failure} at {self.address} for timeout_s = {self.timeout_s:g}: "
                    f"{self._likely_cause()}"
                )
            yield waited

    def _likely_cause(self) -> str:
        *kind, side = self._ends[self.pattern][1].split()
        peer = " ".join([*kind, *["Message"] * self.pdus, side])
        if self._events & zmq.EVENT_HANDSHAKE_SUCCEEDED:
            keyed = f" with the key {self.key!r}" if self.key else ""
            return f"its {peer}{keyed} has stopped or stalled, or never started; see its console"
        if self._events:
            return f'what is there is not a {peer}, which pattern = "{self.pattern}" needs'
        return f"no {peer} {'connected' if self.bind else 'is listening'}; start its flowgraph"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"
