"""libiio's own URIs, which say where a device is, but not what it is."""

from contextlib import closing

from ..devices.interfaces import ArrayControl
from ..devices.radio import Radio
from .ad9361 import AD9361Driver
from .address import Address
from .connection import Connection
from .phaser import ANTENNAS, SETTINGS, PhaserDriver


class AnyKitDriver:
    """``ip:HOST[:PORT]``, ``usb:…`` or ``local:``. It is a Phaser if it has that board's chips."""

    def __init__(self, uri: str) -> None:
        self._address = Address(uri, SETTINGS)
        self._set_as_phaser = bool(self._address.options.keys() & SETTINGS)
        if self._set_as_phaser:
            PhaserDriver(uri)  # which checks the settings, and contacts nothing

    def open_array_control(self) -> ArrayControl:
        return PhaserDriver(self._address.uri).open_array_control()

    def open_radio(self) -> Radio:
        driver = PhaserDriver if self._set_as_phaser or self._has_beamformers() else AD9361Driver
        return driver(self._address.uri).open_radio()

    def _has_beamformers(self) -> bool:
        address = self._address
        with closing(Connection(address.place, "the device", address.timeout_s)) as link:
            return all(map(link.has, ANTENNAS))
