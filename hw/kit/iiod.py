"""A server of iiod's text protocol, as libiio 0.x speaks it.

A command is a line. Its reply is a line with a number, which is a negative errno or else the
length of the data that follow. A client opens one more connection for each buffer.
"""

import errno
import socket
import socketserver
import threading
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress

from .iio_device import DEBUG, DEVICE, Buffer, Device, Holder, describe, refusal

MOST_VECTORS = 1 << 20

_VERSION = b"0.24.emulate\n"
_LONGEST_LINE = _LONGEST_VALUE = 4096


class IiodServer(socketserver.ThreadingTCPServer):
    """Serves these devices on a free port of the loopback interface, from threads of its own.

    They are used under ``lock``, which the servers of one kit share.
    """

    daemon_threads = True
    request_queue_size = 64

    def __init__(
        self,
        devices: Sequence[Device],
        attributes: Mapping[str, str],
        lock: AbstractContextManager[object],
    ) -> None:
        super().__init__(("127.0.0.1", 0), _Session)
        self.devices = {f"iio:device{number}": each for number, each in enumerate(devices)}
        self.description, self.lock = describe(self.devices, attributes), lock
        self.place = f"127.0.0.1:{self.server_address[1]}"
        self.clients: set[socket.socket] = set()
        self._thread = threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True)
        self._thread.start()

    def verify_request(self, request: object, client_address: object) -> bool:
        assert isinstance(request, socket.socket)
        self.clients.add(request)
        return True

    def close(self) -> None:
        """Stop listening, and hang up on every client."""
        self.shutdown()
        self._thread.join()
        self.server_close()
        for client in list(self.clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)


class _HangUp(Exception):
    """The session cannot go on."""


class _Session(socketserver.StreamRequestHandler):
    server: IiodServer
    disable_nagle_algorithm = True

    def handle(self) -> None:
        self._buffers: dict[Device, tuple[Buffer, str]] = {}
        try:
            with suppress(ConnectionError, _HangUp):
                while (line := self.rfile.readline(_LONGEST_LINE)).endswith(b"\n"):
                    if words := line.decode("ascii", "replace").split():
                        self.wfile.write(self._reply(*words))
        finally:
            self.server.clients.discard(self.request)
            with self.server.lock:
                for buffer, _ in self._buffers.values():
                    buffer.close()

    def _reply(self, command: str, *words: str) -> bytes:
        try:
            return self._perform(command.upper(), words)
        except ConnectionError:
            raise
        except OSError as error:
            return _number(-(error.errno or errno.EIO))
        except (ValueError, OverflowError):
            return _number(-errno.EINVAL)

    def _perform(self, command: str, words: Sequence[str]) -> bytes:
        match command, words:
            case "EXIT", _:
                raise _HangUp
            case "VERSION", []:
                return _VERSION
            case "PRINT", []:
                return _data(self.server.description)
            case "TIMEOUT", [_]:
                return _number(0)
            case "GETTRIG", [_]:
                raise refusal(errno.ENOENT)
            case "SET", [key, "BUFFERS_COUNT", count]:
                with self.server.lock:
                    self._device(key).set_queue(int(count))
                return _number(0)
            case "READ", [key, *path]:
                device, holder, name = self._attribute(key, path)
                with self.server.lock:
                    return _data(device.read(holder, name).encode())
            case "WRITE", [key, *path, length]:
                text = self._receive(int(length), _LONGEST_VALUE).decode().strip("\0 \n")
                device, holder, name = self._attribute(key, path)
                with self.server.lock:
                    device.write(holder, name, text)
                return _number(int(length))
            case "OPEN", [key, vectors, mask, *flags]:
                self._open(self._device(key), int(vectors), mask, flags == ["CYCLIC"])
                return _number(0)
            case "CLOSE", [key]:
                buffer = self._buffer(key)[0]
                del self._buffers[self._device(key)]
                with self.server.lock:
                    buffer.close()
                return _number(0)
            case "READBUF", [key, length]:
                buffer, mask = self._buffer(key)
                if int(length) != buffer.size:
                    raise refusal()
                with self.server.lock:
                    return _number(buffer.size) + f"{mask}\n".encode() + buffer.read()
            case "WRITEBUF", [key, length]:
                buffer = self._buffer(key)[0]
                self.wfile.write(_number(0))
                data = self._receive(int(length), buffer.size)
                with self.server.lock:
                    buffer.write(data)
                return _number(len(data))
        raise refusal()

    def _device(self, key: str) -> Device:
        for identity, device in self.server.devices.items():
            if key in (identity, device.name, device.label):
                return device
        raise refusal(errno.ENODEV)

    def _attribute(self, key: str, path: Sequence[str]) -> tuple[Device, Holder, str]:
        device = self._device(key)
        match path:
            case ["INPUT" | "OUTPUT" as kind, channel, name]:
                holder = Holder(kind, channel)
            case ["DEBUG", name]:
                holder = DEBUG
            case [name]:
                holder = DEVICE
            case _:
                raise refusal()
        if name not in device.values.get(holder, ()):
            raise refusal(errno.ENOENT)
        return device, holder, name

    def _open(self, device: Device, vectors: int, mask: str, cyclic: bool) -> None:
        channels = [n for n in range(len(device.streamed)) if int(mask, 16) >> n & 1]
        if device in self._buffers:
            raise refusal(errno.EBUSY)
        if not channels or not 0 < vectors <= MOST_VECTORS:
            raise refusal(errno.ENOMEM if channels else errno.EINVAL)
        with self.server.lock:
            self._buffers[device] = device.open(vectors, channels, cyclic), mask

    def _buffer(self, key: str) -> tuple[Buffer, str]:
        if (device := self._device(key)) not in self._buffers:
            raise refusal(errno.EBADF)
        return self._buffers[device]

    def _receive(self, length: int, most: int) -> bytes:
        if not 0 <= length <= most or len(data := self.rfile.read(length)) < length:
            raise _HangUp
        return data


def _number(value: int) -> bytes:
    return b"%d\n" % value


def _data(data: bytes) -> bytes:
    return _number(len(data)) + data + b"\n"
