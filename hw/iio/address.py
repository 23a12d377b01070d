"""The addresses of IIO devices. Each names its device outright, so nothing is ever discovered."""

import re
import socket
from collections.abc import Collection

from ...runtime.authoring.validation import suggest
from ..devices.interfaces import DeviceError

IIOD_PORT = 30431
DEFAULT_TIMEOUT_S = 5.0

_DIRECT = re.compile(r"local:|usb:\d+\.\d+(\.\d+)?")
_NETWORK = re.compile(
    r"(?:ip:)?(?:\[(?P<v6>[\w:.%]+)\]|(?P<host>(?!(?:ip|usb|local)(?::|$))\w[\w.-]*))"
    r"(?::(?P<port>\d{1,5}))?",
    re.ASCII,
)
# libiio also takes an IPv6 address without brackets, if no port follows it.
_BARE_V6 = re.compile(r"ip:((?:[\da-fA-F]*:){2,}[\da-fA-F.]+(?:%\w+)?)", re.ASCII)


class Place:
    """Where one IIO context is: ``[ip:]HOST[:PORT]``, ``usb:BUS.DEVICE.INTERFACE`` or ``local:``.

    Attributes:
        host: None unless it is on the network.
        port: None unless one was given.
    """

    def __init__(self, text: str, uri: str) -> None:
        self._text = text
        self.host: str | None = None
        self.port: int | None = None
        if _DIRECT.fullmatch(text):
            return
        bare = _BARE_V6.fullmatch(text)
        found = _NETWORK.fullmatch(f"[{bare[1]}]" if bare else text)
        if not found or not 0 < int(found["port"] or IIOD_PORT) < 1 << 16:
            raise ValueError(
                f"{uri}: {text!r} does not name one device; give HOST, HOST:PORT, "
                "usb:BUS.DEVICE.INTERFACE or local:"
            )
        self.host = found["v6"] or found["host"]
        self.port = int(found["port"]) if found["port"] else None

    def __str__(self) -> str:
        return self._text

    def at_port(self, port: int) -> "Place":
        """Another port of the same host."""
        text = f"[{self.host}]:{port}" if ":" in str(self.host) else f"{self.host}:{port}"
        return Place(text, text)

    def resolve(self) -> tuple[str, tuple[str, int] | None]:
        """The URI for libiio and, on the network, the server's IP address and port.

        The URI holds a number, as libiio would browse for an unknown name.
        """
        if self.host is None:
            return self._text, None
        port = self.port or IIOD_PORT
        try:
            found = socket.getaddrinfo(self.host, port, type=socket.SOCK_STREAM)
            family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
            number = socket.getnameinfo(address, socket.NI_NUMERICHOST | socket.NI_NUMERICSERV)[0]
        except (OSError, UnicodeError):
            raise DeviceError(f"the host {self.host} is not known") from None
        host = number if family == socket.AF_INET else f"[{number}]"
        return f"ip:{host}:{port}", (number, port)


class Address:
    """``[SCHEME://]PLACE?KEY=VALUE&…``, with ``timeout`` and the driver's own ``keys``."""

    def __init__(self, uri: str, keys: Collection[str] = ()) -> None:
        self.uri = uri
        place, _, query = re.sub(r"^[\w+.-]+://", "", uri.strip()).partition("?")
        self.place = Place(place.removesuffix("/"), uri)
        # A second ? is taken for &, as when a setting is added to an address that was printed.
        pairs = (each.partition("=") for each in re.split("[&?]", query) if each)
        self.options = {key: value for key, _, value in pairs}
        known = [*keys, "timeout"]
        for key in self.options.keys() - set(known):
            raise ValueError(f"{uri}: {key!r} is not a setting{suggest(key, known)}")
        self.timeout_s = self.number("timeout", DEFAULT_TIMEOUT_S, 0.1, 3600)

    def number(self, key: str, default: float, least: float, most: float) -> float:
        text = self.options.get(key, default)
        try:
            if least <= float(text) <= most:
                return float(text)
        except ValueError:
            pass
        raise ValueError(f"{self.uri}: {key} is a number from {least:g} to {most:g}, not {text!r}")

    def choice(self, key: str, *choices: str) -> str:
        """One of ``choices``, of which the first is the default."""
        text = self.options.get(key, choices[0])
        if (chosen := text.upper().removeprefix("+")) not in choices:
            raise ValueError(f"{self.uri}: {key} is {' or '.join(choices)}, not {text!r}")
        return chosen
