"""Makes an ``ipc://`` connection end as a TCP one does: after its last byte.

When the other end of a Unix socket closes while libzmq's queue is full, libzmq drops what the
kernel still holds. An unbounded queue would prevent that, but could not hold the sender back. So
libzmq talks to this relay, which reads the sender to its end, and then only stops writing.
"""

import os
import select
import shutil
import socket
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

import zmq

from ... import system

_RETRY_S = 0.1
_CHUNK_BYTES = 1 << 18
# GNU Radio gives up on what it cannot send within a second of closing, so the relay reads ahead.
_HELD_BYTES = 1 << 24


class Relay:
    """Joins each peer at the socket ``path`` to a ZMQ socket that listens at ``address``.

    Attributes:
        left_early: Set once a peer has closed while the relay was holding it back.
    """

    def __init__(self, path: str, listen: bool) -> None:
        # ZMQ writes a name in the abstract namespace with an @.
        self._path = f"\0{path[1:]}" if path.startswith("@") else path
        if len(os.fsencode(path)) > zmq.IPC_PATH_MAX_LEN:
            raise ValueError(f"ipc://{path} is longer than a socket's {zmq.IPC_PATH_MAX_LEN} bytes")
        self._closed, self._lock = threading.Event(), threading.Lock()
        self.left_early = threading.Event()
        self._open: set[socket.socket] = set()
        with ExitStack() as made:
            self._listener = made.enter_context(socket.socket(socket.AF_UNIX)) if listen else None
            if self._listener:
                try:
                    self._listener.bind(self._path)
                except OSError as error:
                    raise OSError(f"cannot listen on ipc://{path}: {error.strerror}") from None
                self._listener.listen()
                self._open.add(self._listener)
            made.callback(shutil.rmtree, folder := system.socket_folder(), ignore_errors=True)
            self._made = made.pop_all()
        self._inner = str(Path(folder) / "relay")
        self.address = f"ipc://{self._inner}"

    def start(self) -> None:
        """Begin, once the ZMQ socket listens."""
        threading.Thread(target=self._accept if self._listener else self._dial, daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            for each in self._open:
                with suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)
        self._made.close()

    def _accept(self) -> None:
        assert self._listener
        with suppress(OSError):  # which `close` causes
            while True:
                peer, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(peer,), daemon=True).start()

    def _dial(self) -> None:
        while not self._closed.is_set():
            with socket.socket(socket.AF_UNIX) as peer:
                if peer.connect_ex(self._path) == 0:
                    self._serve(peer)
            self._closed.wait(_RETRY_S)

    def _serve(self, peer: socket.socket) -> None:
        with peer, socket.socket(socket.AF_UNIX) as inner:
            with self._lock:
                if self._closed.is_set() or inner.connect_ex(self._inner):
                    return
                self._open |= {peer, inner}
            back = threading.Thread(
                target=_pump, args=(inner, peer, threading.Event()), daemon=True
            )
            back.start()
            _pump(peer, inner, self.left_early)
            back.join()
            with self._lock:
                self._open -= {peer, inner}


def _pump(source: socket.socket, target: socket.socket, left_early: threading.Event) -> None:
    """Copy until the source ends. What the target no longer takes is dropped."""
    held, is_open = bytearray(), True
    while is_open or held:
        waiting = select.poll()
        is_full = len(held) >= _HELD_BYTES
        if is_open:  # A hang-up is reported unasked, and what is left after it is bounded.
            waiting.register(source, 0 if is_full else select.POLLIN)
        if held:
            waiting.register(target, select.POLLOUT)
        ready = dict(waiting.poll())
        if source.fileno() in ready:
            if is_full:
                left_early.set()
            try:
                chunk = source.recv(_CHUNK_BYTES)
            except OSError:
                chunk = b""
            held += chunk
            is_open = bool(chunk)
        if target.fileno() in ready:
            try:
                del held[: target.send(held, system.SEND_NOW)]
            except BlockingIOError:
                continue
            except OSError:
                held.clear()
    with suppress(OSError):
        target.shutdown(socket.SHUT_WR)
