"""Serves a driver's devices over ZMQ, each to one owner at a time.

A request is ``[PROTOCOL, operation, *arguments]`` and a reply ``[status, value]``, both in the
runtime's codec. The status is "ok", "refused" (bad arguments) or "failed" (the device's state).
A connection opens one device and owns it until it closes it or hangs up.
"""

import threading
from dataclasses import asdict
from typing import Any, NamedTuple

import zmq

from ..runtime.transport import codec
from ..runtime.transport.security import Security, Sockets
from ..runtime.transport.wire import MAX_BYTES
from .devices.interfaces import DeviceError, PhaseShifterArray, Request, RFChain
from .drivers import sample_driver
from .profile import Profile
from .remote import PROTOCOL, SERVER

DEFAULT_ADDRESS = "tcp://127.0.0.1:5750"
MAX_DEVICES = 1024

_CHAIN_OPERATIONS = ("transmit", "receive", "linear_response")
_OPERATIONS = {
    "chains": _CHAIN_OPERATIONS,
    "array": (*_CHAIN_OPERATIONS, "write", "latch", "read", "store", "recall"),
}


class _Lease(NamedTuple):
    kind: str
    name: str
    device: PhaseShifterArray | RFChain


class DeviceServer:
    """The devices of ``uri``, a profile or a driver's, listening on ``address``.

    Attributes:
        address: Where it listens, with a ``*`` port filled in.
    """

    def __init__(
        self, uri: str | Profile, address: str = DEFAULT_ADDRESS, security: Security | None = None
    ) -> None:
        self._driver = sample_driver(uri)
        self._leases: dict[bytes, _Lease] = {}
        self._stopping = threading.Event()
        self._sockets = Sockets(security, SERVER)
        try:
            # Heartbeats find an owner whose host went away without hanging up.
            self._socket = self._sockets.socket(
                zmq.ROUTER, router_mandatory=1, heartbeat_ivl=2000, heartbeat_timeout=20000
            )
            self.address = self._sockets.bind(self._socket, address)
        except BaseException:
            self._sockets.close()
            raise

    def serve(self) -> None:
        """Answer requests until `stop`, then close every device."""
        try:
            while not self._stopping.is_set():
                self._sockets.check()
                if self._socket.poll(100):
                    owner, *parts = self._socket.recv_multipart()
                    self._send(owner, self._reply(owner, parts[-1]))
        finally:
            for owner in list(self._leases):
                self._release(owner)
            self._sockets.close()

    def stop(self) -> None:
        """End `serve`, from any thread or a signal handler."""
        self._stopping.set()

    def _reply(self, owner: bytes, request: bytes) -> bytes:
        try:
            version, operation, *arguments = codec.unpack(request)
            if version != PROTOCOL:
                raise ValueError(f"the server speaks protocol {PROTOCOL}, not {version!r}")
            return codec.pack(["ok", self._perform(owner, operation, arguments)])
        except (ValueError, TypeError) as error:
            return codec.pack(["refused", str(error)])
        except DeviceError as error:
            return codec.pack(["failed", str(error)])
        except Exception as error:  # One device's fault must not take the others from their owners.
            return codec.pack(["failed", f"failed: {type(error).__name__}: {error}"])

    def _perform(self, owner: bytes, operation: str, arguments: list[Any]) -> Any:
        if operation == "profile":
            return getattr(self._driver, "profile", None)
        if operation == "open":
            return self._open(owner, *arguments)
        if owner not in self._leases:
            raise DeviceError("is not open on this connection")
        kind, _, device = self._leases[owner]
        if operation == "close":
            return self._release(owner)
        if operation not in _OPERATIONS[kind]:
            raise ValueError(f"{operation!r} is not one of {', '.join(_OPERATIONS[kind])}")
        if operation == "transmit" and isinstance(device, PhaseShifterArray):
            vectors = len(arguments[0])
            if 8 * vectors * device.capabilities.antennas >= MAX_BYTES:
                raise ValueError(f"{vectors} vectors make more than {MAX_BYTES >> 20} MiB")
        return getattr(device, operation)(*arguments)

    def _open(self, owner: bytes, kind: str, fields: dict[str, Any]) -> dict[str, Any]:
        if kind not in _OPERATIONS:
            raise ValueError(f"a device is an 'array' or 'chains', not {kind!r}")
        request = Request(**fields)
        if owner in self._leases:
            raise ValueError("a connection opens one device")
        for other, lease in list(self._leases.items()):
            wanted = (lease.kind, lease.name) == (kind, request.name)
            if wanted or len(self._leases) >= MAX_DEVICES:
                if not self._send(other, b""):
                    self._release(other)
                elif wanted:
                    raise DeviceError("is in use: a device has one owner at a time")
        if len(self._leases) >= MAX_DEVICES:
            raise DeviceError(f"cannot open: the server has its limit of {MAX_DEVICES} devices")
        opener = self._driver.open_array if kind == "array" else self._driver.open_chains
        device: PhaseShifterArray | RFChain = opener(request)
        self._leases[owner] = _Lease(kind, request.name, device)
        return asdict(device.capabilities)

    def _release(self, owner: bytes) -> None:
        self._leases.pop(owner).device.close()

    def _send(self, owner: bytes, message: bytes) -> bool:
        """Whether the owner is still connected."""
        try:
            self._socket.send_multipart([owner, message], zmq.NOBLOCK, copy=False)
        except zmq.ZMQError as error:
            return error.errno != zmq.EHOSTUNREACH
        return True
