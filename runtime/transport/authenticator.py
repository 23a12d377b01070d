"""Tells ZMQ which CURVE keys may connect, in its authentication protocol, ZAP.

pyzmq's own authenticator runs on asyncio, whose default event loop on Windows cannot serve it.
"""

import threading
from collections.abc import Collection

import zmq
from zmq.utils import z85

from ..errors import RunError


class Authenticator:
    """Admits the public keys ``guests`` to the context's sockets, from a thread of its own.

    ZMQ admits everybody while no authenticator listens. So this one listens until the context
    is terminated, even if it can no longer answer.
    """

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", guests: Collection[bytes]):
        self._guests = guests
        self._failure: Exception | None = None
        self._released = threading.Event()
        self._socket = context.socket(zmq.REP)
        try:
            self._socket.bind("inproc://zeromq.zap.01")
            threading.Thread(target=self._main, name="hybd authenticator", daemon=True).start()
        except (RuntimeError, zmq.ZMQError) as error:
            self._socket.close(0)
            raise RunError(f"the thread that checks keys cannot start: {error}") from None

    def check(self) -> None:
        """Raise RunError if it has stopped answering."""
        if self._failure:
            raise RunError(f"nobody can connect, since checking keys failed: {self._failure!r}")

    def release(self) -> None:
        """Call this just before the context is terminated, which ends the thread."""
        self._released.set()

    def _main(self) -> None:
        try:
            while True:
                self._socket.send_multipart(self._answer(self._socket.recv_multipart()))
        except zmq.ContextTerminated:
            pass
        except Exception as error:
            self._failure = error
            self._released.wait()
        finally:
            self._socket.close(0)

    def _answer(self, request: list[bytes]) -> list[bytes]:
        version, number, _domain, _address, _identity, mechanism, *credentials = request
        known = mechanism == b"CURVE" and z85.encode(credentials[0]) in self._guests
        status, reason = (b"200", b"OK") if known else (b"400", b"Unknown key")
        return [version, number, status, reason, b"", b""]
