"""Who may connect: loopback by default, and CURVE keys or an explicit opt-out beyond it."""

import errno
import ipaddress
import os
import re
import socket
import stat
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import zmq

from ... import system
from ...formats.outputs import Output
from ..errors import GraphError
from .authenticator import Authenticator
from .wire import MAX_BYTES

Socket = zmq.Socket[bytes]

_TCP = re.compile(r"tcp://(?P<host>\[[0-9a-fA-F:]+\]|[\w.*-]+):(?P<port>\d{1,5}|\*)")
# ZMQ drops a larger message without a word, and counts what encryption adds.
_MAX_ON_WIRE = MAX_BYTES + 4096
_MOST_SOCKETS = 16384  # ZMQ's own limit is lower on Windows
# ZMQ aborts the process when it runs out of files, and macOS allows only 256 unless it is asked.
_OPEN_FILES = 8192
_KEY_NAME = re.compile(r"\w[\w-]*")


@dataclass(frozen=True)
class Security:
    """How tcp and ipc sockets are protected.

    Attributes:
        keys: A folder with ``NAME.key``, the public key of every party that may connect,
            and this party's own ``NAME.key_secret``.
        insecure: Allow binding beyond loopback without keys.
    """

    keys: Path | None = None
    insecure: bool = False


def make_keys(folder: Path, name: str) -> tuple[Path, Path]:
    """Write a new key pair for ``name``, and return the public and the secret file."""
    if not _KEY_NAME.fullmatch(name):
        raise GraphError(f"{name!r} cannot name a key: use letters, digits, '_' and '-'")
    public, secret = folder / f"{name}.key", folder / f"{name}.key_secret"
    if public.exists() or secret.exists():
        raise GraphError(f"{folder} already has a key for {name!r}; delete it to make another")
    folder.mkdir(parents=True, exist_ok=True)
    public_key, secret_key = zmq.curve_keypair()
    text = b'metadata\ncurve\n    public-key = "%b"\n' % public_key  # as pyzmq and CZMQ read it
    with Output(public) as shared, Output(secret, private=True) as own:
        shared.write(b"# A public CURVE key. Copy it to every host.\n" + text)
        own.write(b"# A secret CURVE key. Give it to nobody.\n" + text)
        own.write(b'    secret-key = "%b"\n' % secret_key)
    return public, secret


def split_address(address: str) -> tuple[str, str]:
    """The host and port of a tcp address."""
    match = _TCP.fullmatch(address)
    if not match or (match["port"] != "*" and int(match["port"]) > 65535):
        raise GraphError(f"{address!r} is not an address such as tcp://127.0.0.1:5600")
    return match["host"], match["port"]


def require_ipc(address: str) -> None:
    if not system.has_ipc():
        raise GraphError(f"{address} needs ipc, which this system lacks; use tcp://127.0.0.1:PORT")


def check_socket_path(address: str) -> None:
    """Refuse an ``ipc://`` address that is in use, since ZMQ deletes whatever is in its place."""
    require_ipc(address)
    path = address.removeprefix("ipc://")
    if (size := len(os.fsencode(path))) > zmq.IPC_PATH_MAX_LEN:
        raise GraphError(
            f"cannot listen on {address}: the path has {size} bytes, "
            f"and a socket's may have {zmq.IPC_PATH_MAX_LEN}"
        )
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise GraphError(f"cannot listen on {address}: that would replace the file {path}")
    with socket.socket(socket.AF_UNIX) as knock:
        knock.setblocking(False)
        if knock.connect_ex(path) not in (errno.ECONNREFUSED, errno.ENOENT):
            raise GraphError(
                f"cannot listen on {address}: it is in use; stop what holds it, or choose another"
            )


class Sockets:
    """A ZMQ context whose sockets follow a :class:`Security`, as the party ``name``."""

    def __init__(self, security: Security | None = None, name: str = "") -> None:
        self._security = security or Security()
        self._own = None if self._security.keys is None else self._key(f"{name}.key_secret")
        self._authenticator: Authenticator | None = None
        self._open: list[Socket] = []
        self._files: dict[str, os.stat_result] = {}
        system.allow_open_files(_OPEN_FILES)
        self._context: zmq.Context[Socket] = zmq.Context()
        limit = int(self._context.get(zmq.SOCKET_LIMIT))
        self._context.set(zmq.MAX_SOCKETS, min(_MOST_SOCKETS, limit))

    def socket(self, kind: int, **options: int) -> Socket:
        """A new socket with the given ZMQ options, which :meth:`close` closes."""
        made = self._context.socket(kind)
        self._open.append(made)
        for option, value in ({"linger": 0, "maxmsgsize": _MAX_ON_WIRE} | options).items():
            setattr(made, option, value)
        return made

    def monitor(self, watched: Socket, events: int) -> Socket:
        """A socket that tells of the connections of another."""
        address = f"inproc://monitor-{len(self._open)}"
        watched.monitor(address, events)
        monitor = self.socket(zmq.PAIR, rcvhwm=0)
        monitor.connect(address)
        return monitor

    def bind(self, server: Socket, address: str) -> str:
        """Bind, and return the address with a ``*`` port filled in."""
        target = address
        if address.startswith("ipc://"):
            check_socket_path(address)
        elif not address.startswith("inproc://"):
            host, port = split_address(address)
            target = f"tcp://{self._interface(host, address)}:{port}"
            server.ipv6 = host.startswith("[")
        if self._own and not address.startswith("inproc://"):
            self._authenticate()
            server.curve_publickey, server.curve_secretkey = self._own
            server.curve_server = True
        try:
            server.bind(target)
        except zmq.ZMQError as error:
            cause = {
                int(zmq.EADDRINUSE): "the port is in use; stop what holds it, or choose another",
                int(zmq.EADDRNOTAVAIL): "this host has no such address",
            }.get(error.errno or 0, os.strerror(error.errno or 0))
            raise GraphError(f"cannot listen on {address}: {cause}") from None
        if address.startswith("ipc://") and os.path.lexists(path := address[len("ipc://") :]):
            self._files[os.path.abspath(path)] = os.lstat(path)
        if address.endswith(":*"):
            return address[:-1] + server.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2]
        return address

    def connect(self, client: Socket, address: str, peer: str = "") -> None:
        """Connect to the party ``peer``, whose public key is needed if keys are in use."""
        if address.startswith("ipc://"):
            require_ipc(address)
        elif not address.startswith("inproc://"):
            client.ipv6 = split_address(address)[0].startswith("[")
        if self._own and not address.startswith("inproc://"):
            client.curve_publickey, client.curve_secretkey = self._own
            client.curve_serverkey = self._key(f"{peer}.key")[0]
        try:
            client.connect(address)
        except zmq.ZMQError as error:
            raise GraphError(f"cannot connect to {address}: {error.strerror}") from None

    def check(self) -> None:
        """Raise RunError if the listening sockets can no longer admit anybody."""
        if self._authenticator:
            self._authenticator.check()

    def close(self) -> None:
        """Close every socket, each after its own ``linger``. No other thread may be using one."""
        while self._files:  # before the sockets close, so that none can be a successor's
            path, made = self._files.popitem()
            with suppress(OSError):
                if os.path.samestat(os.lstat(path), made):
                    os.unlink(path)
        for opened in self._open:
            opened.close()
        if self._authenticator:
            self._authenticator.release()
        self._context.term()

    def _interface(self, host: str, address: str) -> str:
        if host == "*":
            host = "0.0.0.0"
        try:
            numeric = host if host.startswith("[") else socket.gethostbyname(host)
            loopback = ipaddress.ip_address(numeric.strip("[]")).is_loopback
        except (OSError, ValueError):
            raise GraphError(f"cannot listen on {address}: the host is unknown") from None
        if not (loopback or self._own or self._security.insecure):
            raise GraphError(
                f"{address} is beyond loopback, so it needs keys (`hybd keys` makes them), "
                "or the insecure setting on a network that you trust"
            )
        return numeric

    def _authenticate(self) -> None:
        if self._authenticator is None:
            files = Path(self._security.keys or "").glob("[!.]*.key")
            guests = {self._key(file.name)[0] for file in files}
            self._authenticator = Authenticator(self._context, guests)

    def _key(self, file: str) -> tuple[bytes, bytes]:
        from zmq.auth.certs import load_certificate

        path = Path(self._security.keys or "") / file
        if not path.is_file():
            raise GraphError(f"{path} is missing; `hybd keys {path.stem}` makes that key")
        try:
            public, secret = load_certificate(path)
        except ValueError:
            public = secret = b""
        if len(public) != 40 or (path.suffix == ".key_secret" and len(secret or b"") != 40):
            raise GraphError(f"{path} does not hold a CURVE key")
        return public, secret or b""
