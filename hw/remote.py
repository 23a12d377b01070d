"""Devices in another process, reached by the address that ``hybd testbed serve`` prints."""

import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import numpy as np
import zmq
from numpy.typing import ArrayLike

from ..runtime.transport import codec
from ..runtime.transport.security import Security, Sockets
from .devices.interfaces import (
    ArrayCapabilities,
    ChainCapabilities,
    Codes,
    Device,
    DeviceError,
    Frame,
    Matrix,
    PhaseShifterArray,
    Request,
    RFChain,
)
from .profile import Profile, parse_profile

PROTOCOL = 1
#: The server's name among CURVE keys.
SERVER = "testbed"

# Hanging up frees a device too, so closing need not wait long for a server that has frozen.
_CLOSE_TIMEOUT = 1.0
_OPTIONS = {"timeout": "5", "keys": "", "name": "client"}


class RemoteTestbed:
    """The driver of ``tcp://HOST:PORT?timeout=SECONDS&keys=FOLDER&name=KEY``, and ``ipc://``."""

    def __init__(self, uri: str) -> None:
        self.address, _, query = uri.partition("?")
        options = _OPTIONS | dict(parse_qsl(query, keep_blank_values=True))
        for key in options.keys() - _OPTIONS.keys():
            raise ValueError(f"{uri}: unknown option {key!r}; there are {', '.join(_OPTIONS)}")
        self.timeout = float("nan")
        with suppress(ValueError):
            self.timeout = float(options["timeout"])
        if not 0 < self.timeout <= 3600:
            raise ValueError(f"{uri}: timeout must be seconds, above 0 and up to 3600")
        self.security = Security(Path(options["keys"]) if options["keys"] else None)
        self.name = options["name"]

    @property
    def profile(self) -> Profile | None:
        """The data sheet of the served parts, if they are emulated."""
        connection = _Connection(self, "the testbed")
        try:
            document = connection.call("profile")
        finally:
            connection.close()
        return None if document is None else parse_profile(document, self.address)

    def open_array(self, request: Request) -> PhaseShifterArray:
        return _RemoteArray(self, request)

    def open_chains(self, request: Request) -> RFChain:
        return _RemoteChains(self, request)


class _Connection:
    """Calls and replies on one socket. The server ties a device's ownership to it."""

    def __init__(self, testbed: RemoteTestbed, what: str) -> None:
        self._where = f"{what} at {testbed.address}"
        self.timeout = testbed.timeout
        self._lost = ""
        self._sockets = Sockets(testbed.security, testbed.name)
        try:
            self._socket = self._sockets.socket(zmq.DEALER)
            self._hangups = self._sockets.monitor(self._socket, zmq.EVENT_DISCONNECTED)
            self._sockets.connect(self._socket, testbed.address, SERVER)
        except BaseException:
            self._sockets.close()
            raise
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._hangups, zmq.POLLIN)

    def call(self, operation: str, *arguments: Any) -> Any:
        if not self._lost:
            # Until the reply is in, nobody knows what state the device is in.
            self._lost = "was interrupted during a call"
            with suppress(zmq.Again):
                self._socket.send(codec.pack([PROTOCOL, operation, *arguments]), zmq.NOBLOCK)
            status, value = self._await_reply()
            self._lost = value if status == "lost" else ""
            if status == "ok":
                return value
            if status == "refused":
                raise ValueError(f"{self._where}: {value}")
        raise DeviceError(f"{self._where} {self._lost or value}")

    def close(self) -> None:
        self._sockets.close()

    def _await_reply(self) -> tuple[str, Any]:
        deadline = time.monotonic() + self.timeout
        while ready := dict(self._poller.poll(max(0, int(1e3 * (deadline - time.monotonic()))))):
            if self._socket not in ready:
                return "lost", "is lost: the server hung up (it has stopped, or wants other keys)"
            # An empty message is the server finding out whether this owner still lives.
            if reply := self._socket.recv():
                try:
                    status, value = codec.unpack(reply)
                except (ValueError, TypeError):
                    return "lost", "is not a hybd testbed"
                return status, value
        return "lost", f"did not answer in {self.timeout:g} s; is `hybd testbed serve` running?"


class _Remote(Device):
    nonlinearity = "it is a remote device"

    def _connect(self, testbed: RemoteTestbed, kind: str, request: Request) -> dict[str, Any]:
        self._connection = _Connection(testbed, f"the {request.name} {kind}")
        try:
            capabilities: dict[str, Any] = self._open(testbed, kind, request)
        except BaseException:
            self._connection.close()
            raise
        return capabilities

    def _open(self, testbed: RemoteTestbed, kind: str, request: Request) -> Any:
        # A server of release 0.1 or 0.2 refuses a request with this field, even if it is None.
        fields = asdict(request)
        if (rate := fields.pop("sample_rate_hz")) is not None:
            try:
                return self._connection.call("open", kind, fields | {"sample_rate_hz": rate})
            except ValueError as error:
                if "unexpected keyword argument 'sample_rate_hz'" not in str(error):
                    raise
            _check_own_rate(testbed, rate)
        return self._connection.call("open", kind, fields)

    def linear_response(self) -> Matrix | None:
        self._check_open()
        response: Matrix | None = self._connection.call("linear_response")
        return response

    def close(self) -> None:
        if not self._closed:
            super().close()
            with suppress(DeviceError):
                self._connection.timeout = min(self._connection.timeout, _CLOSE_TIMEOUT)
                self._connection.call("close")
            self._connection.close()


def _check_own_rate(testbed: RemoteTestbed, rate: float) -> None:
    """Refuse a server that cannot be told a rate, unless telling it would change nothing."""
    profile = testbed.profile
    if profile is not None and (profile.ideal or profile.sample_rate_hz == rate):
        return
    cure = "upgrade hybd there"
    if profile is not None:
        cure += f", or change its profile's sample_rate_hz from {profile.sample_rate_hz!r} to that"
    raise ValueError(
        f"the server at {testbed.address} is too old to be told sample_rate_hz = {rate!r}; {cure}"
    )


class _RemoteArray(_Remote, PhaseShifterArray):
    def __init__(self, testbed: RemoteTestbed, request: Request) -> None:
        super().__init__(ArrayCapabilities(**self._connect(testbed, "array", request)))

    def write(self, codes: ArrayLike) -> None:
        super().write(codes)
        self._connection.call("write", self._staged)

    def read(self) -> Codes:
        self._check_open()
        return np.array(self._connection.call("read"))

    def store(self, slot: int, codes: ArrayLike) -> None:
        super().store(slot, codes)
        self._connection.call("store", slot, self._memory[slot])

    def recall(self, slot: int) -> None:
        super().recall(slot)
        self._connection.call("recall", slot)

    def _apply(self, codes: Codes) -> None:
        self._connection.call("latch")

    def _transmit(self, x: Frame, out: Frame) -> None:
        out[:] = self._connection.call("transmit", x)

    def _receive(self, y: Frame, out: Frame) -> None:
        out[:] = self._connection.call("receive", y)


class _RemoteChains(_Remote, RFChain):
    def __init__(self, testbed: RemoteTestbed, request: Request) -> None:
        super().__init__(ChainCapabilities(**self._connect(testbed, "chains", request)))

    def _transmit(self, x: Frame) -> Frame:
        return np.asarray(self._connection.call("transmit", x))

    def _receive(self, x: Frame) -> Frame:
        return np.asarray(self._connection.call("receive", x))
