"""A socket through which another program reads a run's status, changes it, or stops it."""

import threading
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import zmq

from ..errors import GraphError, RunError
from ..transport import codec
from ..transport.edges import POLL_MS
from ..transport.security import Security, Sockets

PROTOCOL = 1
SERVER_KEY = "control"

_MAX_REQUEST_BYTES = 2**20


class ControlServer:
    """Answers requests ``[PROTOCOL, command, argument]`` on a thread of its own."""

    def __init__(self, address: str, security: Security | None = None) -> None:
        self._sockets = Sockets(security, SERVER_KEY)
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None
        try:
            self._socket = self._sockets.socket(zmq.REP, maxmsgsize=_MAX_REQUEST_BYTES, linger=200)
            self.address = self._sockets.bind(self._socket, address)
        except BaseException:
            self._sockets.close()
            raise

    def serve(self, commands: Mapping[str, Callable[[Any], Any]]) -> None:
        self._thread = threading.Thread(target=self._main, args=(commands,), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread:
            self._thread.join()
        self._sockets.close()

    def _main(self, commands: Mapping[str, Callable[[Any], Any]]) -> None:
        while not self._closing.is_set():
            try:
                self._sockets.check()
            except RunError as error:  # the run itself can go on
                warnings.warn(f"the control address {self.address}: {error}", stacklevel=1)
                return
            if self._socket.poll(POLL_MS):
                try:
                    protocol, command, argument = codec.unpack(self._socket.recv_multipart()[0])
                    if protocol != PROTOCOL or command not in commands:
                        raise GraphError(f"this run knows {', '.join(commands)}, in protocol 1")
                    reply = codec.pack(["done", commands[command](argument)])
                except Exception as error:  # no request may end the run or this thread
                    verdict = "failed" if isinstance(error, RunError) else "refused"
                    reply = codec.pack([verdict, str(error)])
                self._socket.send(reply)


def request(
    address: str,
    command: str,
    argument: Any = None,
    *,
    security: Security | None = None,
    timeout: float = 5.0,
) -> Any:
    """Send one command to a run's control address, and return the answer."""
    sockets = Sockets(security, SERVER_KEY)
    try:
        client = sockets.socket(zmq.REQ, sndtimeo=int(timeout * 1000), rcvtimeo=int(timeout * 1000))
        sockets.connect(client, address, SERVER_KEY)
        client.send(codec.pack([PROTOCOL, command, argument]))
        verdict, answer = codec.unpack(client.recv())
    except zmq.Again:
        raise RunError(f"no run answered at {address} within {timeout:g} s") from None
    finally:
        sockets.close()
    if verdict != "done":
        raise (GraphError if verdict == "refused" else RunError)(answer)
    return answer
