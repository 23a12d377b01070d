"""One IIO context, with libiio's sharp edges covered.

The binding frees a context or a buffer only when Python collects it, and crashes if the context
goes first. So its objects never leave this module, and are freed here in the right order.
"""

import ctypes
import errno
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from ... import system
from ..devices.interfaces import DeviceError
from .address import Place
from .labels import channel_labels

_LOST = {errno.EPIPE, errno.EAGAIN, errno.ENOTCONN, errno.ECONNRESET, errno.ECONNABORTED}
# A time-out has another number in a board's Linux (110) and in the C library of Windows (138).
_LOST |= {errno.ETIMEDOUT, 110, 138}


class Channel(NamedTuple):
    """A channel of a device, by its id."""

    device: str
    name: str
    output: bool = False

    def __str__(self) -> str:
        return f"{self.device}'s {'output' if self.output else 'input'} {self.name}"


class Connection:
    """The context at ``place``. Devices go by their name or label, and faults are DeviceErrors.

    ``what`` names it in messages. With ``owns``, no other connection from this computer can own
    the same thing at that place: iiod itself would let two programs undo each other's settings.

    Attributes:
        lost: Whether it failed to answer, after which it cannot be used.
    """

    def __init__(self, place: Place, what: str, timeout_s: float, owns: str = "") -> None:
        self._iio = _binding()
        self._place, self._timeout_s = place, timeout_s
        self.name = f"{what} at {place}"
        self.lost = False
        self._context: Any = None
        self._devices: dict[str, Any] = {}
        self._channels: dict[Channel, Any] = {}
        self._buffers: dict[str, Any] = {}
        self._uri, self._server = place.resolve()
        self._claim = _claim(f"{owns} {self._uri}", self.name) if owns else None
        try:
            self.reconnect()
        except BaseException:
            self.close()
            raise

    def reconnect(self) -> None:
        """Begin again on a new connection, without buffers."""
        self._disconnect()
        self.lost = False
        with self._doing("connect"):
            self._context = self._iio.Context(self._uri)
            self._context.set_timeout(round(1000 * self._timeout_s))
            for device in self._context.devices:
                label = device.attrs["label"].value if "label" in device.attrs else device.label
                self._devices |= {key.lower(): device for key in (device.name, label) if key}

    def close(self) -> None:
        self._disconnect()
        if self._claim:
            self._claim.close()

    def attribute(self, name: str) -> str:
        """One of the context's own attributes; empty if it has none of that name."""
        return str(self._context.attrs.get(name, ""))

    def has(self, device: str) -> bool:
        return device.lower() in self._devices

    def has_attribute(self, channel: Channel, name: str) -> bool:
        found = self._device(channel.device).find_channel(channel.name, channel.output)
        return found is not None and name in found.attrs

    def labels(self, channels: Sequence[Channel]) -> dict[Channel, str]:
        """The labels of these channels. One that has none is left out."""
        old_style = [each for each in channels if self.has_attribute(each, "label")]
        if old_style or self._server is None:
            return {each: self.read(each, "label") for each in old_style}
        with self._doing("read its description"):
            served = channel_labels(self._server, self._timeout_s)
        keys = {each: (self._device(each.device).id, each.name, each.output) for each in channels}
        return {each: served[key] for each, key in keys.items() if key in served}

    def channels(self, device: str, *, output: bool, streaming: bool = False) -> list[Channel]:
        """A device's channels in one direction; if ``streaming``, those that a buffer can hold."""
        return [
            Channel(device, each.id, output)
            for each in self._device(device).channels
            if each.output == output and (each.scan_element or not streaming)
        ]

    def read(self, holder: str | Channel, name: str) -> str:
        with self._doing(f"read {name} of {holder}"):
            return str(self._attribute(holder, name).value)

    def write(self, holder: str | Channel, name: str, value: object) -> None:
        with self._doing(f"set {name} of {holder} to {value}"):
            self._attribute(holder, name).value = str(value)

    def read_register(self, device: str, register: int) -> int:
        with self._doing(f"read a register of {device}"):
            return int(self._device(device).reg_read(register))

    def write_register(self, device: str, register: int, value: int) -> None:
        with self._doing(f"write a register of {device}"):
            self._device(device).reg_write(register, value)

    def open_buffer(self, channels: Sequence[Channel], vectors: int, cyclic: bool = False) -> None:
        """Give these channels' device a new buffer, in place of any that it has."""
        device = channels[0].device
        self.close_buffer(device)
        with self._doing(f"open a buffer of {vectors:,} vectors on {device}"):
            for channel in channels:
                self._channel(channel).enabled = True
            self._buffers[device] = self._iio.Buffer(self._device(device), vectors, cyclic)

    def refill(self, device: str) -> bytearray:
        """The next buffer of samples, interleaved."""
        with self._doing(f"read samples from {device}"):
            self._buffers[device].refill()
            data: bytearray = self._buffers[device].read()
            if len(data) != len(self._buffers[device]):
                raise DeviceError(
                    f"{self.name} sent other samples than it was asked for; "
                    "another program may be using it"
                )
            return data

    def push(self, device: str, data: bytearray) -> None:
        with self._doing(f"send samples to {device}"):
            self._buffers[device].write(data)
            self._buffers[device].push()

    def close_buffer(self, device: str) -> None:
        if (buffer := self._buffers.pop(device, None)) is not None:
            with _QUIET:
                if self.lost:  # or it would wait for an answer once more
                    buffer.cancel()
                buffer.__del__()
                buffer._buffer = None

    def __del__(self) -> None:
        if hasattr(self, "_claim"):
            self.close()

    def _disconnect(self) -> None:
        for device in list(self._buffers):
            self.close_buffer(device)
        self._devices, self._channels = {}, {}
        if (context := self._context) is not None:
            with _QUIET:
                context.__del__()
                self._context = context._context = None

    def _device(self, name: str) -> Any:
        if not self.has(name):
            found = ", ".join(sorted(self._devices)) or "none"
            raise DeviceError(f"{self.name} has no device {name}; its devices are {found}")
        return self._devices[name.lower()]

    def _channel(self, channel: Channel) -> Any:
        if channel not in self._channels:
            found = self._device(channel.device).find_channel(channel.name, channel.output)
            if found is None:
                raise DeviceError(f"{self.name} lacks {channel}")
            self._channels[channel] = found
        return self._channels[channel]

    def _attribute(self, holder: str | Channel, name: str) -> Any:
        attributes = (
            self._device(holder) if isinstance(holder, str) else self._channel(holder)
        ).attrs
        if name not in attributes:
            raise DeviceError(f"{self.name} lacks the attribute {name} of {holder}")
        return attributes[name]

    @contextmanager
    def _doing(self, what: str) -> Iterator[None]:
        if self.lost:
            raise DeviceError(f"{self.name} has stopped answering")
        with _QUIET:
            try:
                yield
            except OSError as error:
                traceback.clear_frames(error.__traceback__)  # frees a context that is half made
                self.lost = error.errno in _LOST or isinstance(error, TimeoutError)
                # libiio reports a server that hung up and one that is silent alike.
                reason = "it hung up, or is silent" if self.lost else _describe(error)
                if what == "connect" and error.errno == errno.EINVAL:
                    reason = "what answers there is not iiod"
                raise DeviceError(f"{self.name}: cannot {what}: {reason}") from None


class _Quiet:
    """While a thread is in libiio, the C library's ``stderr`` goes nowhere.

    libiio prints lines such as "ERROR: READ LINE: -32" beside the errors that it returns.
    Python's own standard error is another stream, and is not affected.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.RLock(), 0
        self._stream = ctypes.c_void_p()
        self._nowhere = self._before = self._stream.value
        libc = ctypes.CDLL(None) if sys.platform == "linux" else None
        if libc and hasattr(libc, "gnu_get_libc_version"):  # Other C libraries keep it read-only.
            libc.fopen.restype = ctypes.c_void_p
            self._stream = ctypes.c_void_p.in_dll(libc, "stderr")
            self._nowhere = libc.fopen(b"/dev/null", b"we") or self._stream.value

    def __enter__(self) -> None:
        with self._lock:
            self._inside += 1
            if self._inside == 1:
                self._before, self._stream.value = self._stream.value, self._nowhere

    def __exit__(self, *_: object) -> None:
        with self._lock:
            if self._inside == 1:
                self._stream.value = self._before
            self._inside -= 1


_QUIET = _Quiet()


def _describe(error: OSError) -> str:
    """On Windows, the binding may give no number, or a socket's number that it has no text for."""
    if not error.errno:
        return "libiio gives no reason"
    if not error.strerror or error.strerror.startswith("Unknown error"):
        return errno.errorcode.get(error.errno, f"error {error.errno}")
    return error.strerror


@cache
def _binding() -> Any:
    try:
        import iio
    except ImportError:
        raise ImportError("this driver needs libiio's binding: pip install 'hybd[iio]'") from None
    except (OSError, AttributeError, TypeError):  # The binding found no library, or not its own.
        raise ImportError(
            "this driver needs libiio 0.24 or a later 0.x, and pylibiio 0.25: "
            "apt install libiio0 (on Windows and macOS, use ADI's installer of libiio), "
            "and pip install 'hybd[iio]'"
        ) from None
    if not hasattr(iio.Buffer, "refill"):
        raise ImportError("this driver needs pylibiio 0.25, not 1.x: pip install 'hybd[iio]'")
    return iio


def _claim(key: str, name: str) -> Any:
    if (claim := system.claim(key)) is None:
        raise DeviceError(f"{name} is in use: a device has one owner at a time")
    return claim
