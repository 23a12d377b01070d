"""The emulated kits, each served on free loopback ports until it is closed."""

import threading
from collections.abc import Sequence
from typing import Self

import numpy as np

from ..profile import Profile
from .board import Beacon, Board
from .iio_device import Device
from .iiod import IiodServer
from .pluto import ReceiveCore, Surroundings, TransmitCore
from .transceiver import Transceiver


class EmulatedPluto:
    """A Pluto with a cable from each transmitter to its receiver.

    ``profile`` gives its receivers their impairments, from ``[ms.chains]``. ``seed`` keys the
    noise, and each buffer's start and phase.

    Attributes:
        uri: For `open_radio`, and ``hardware.address``.
        servers: One for each IIO context.
    """

    def __init__(
        self,
        channels: int = 1,
        profile: Profile | None = None,
        seed: int = 0,
        surroundings: Surroundings = list,
    ) -> None:
        self._lock = threading.Lock()
        self.servers: list[IiodServer] = []
        self.chip = Transceiver(channels)
        self.transmitter = TransmitCore(self.chip)
        rng = np.random.default_rng([seed, 1])
        receiver = ReceiveCore(self.chip, self.transmitter, surroundings, profile or Profile(), rng)
        receiver.warm_up()
        place = self._serve([self.chip, self.transmitter, receiver], "Pluto", "emulated-pluto")
        self.uri = f"pluto://{place}"

    def close(self) -> None:
        for server in self.servers:
            server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _serve(self, devices: Sequence[Device], model: str, serial: str) -> str:
        attributes = {"hw_model": f"An emulated {model}", "hw_serial": serial}
        self.servers.append(IiodServer(devices, attributes, self._lock))
        return self.servers[-1].place


class EmulatedPhaser(EmulatedPluto):
    """A Pluto behind the Phaser's board, whose array has the errors of ``[ms.array]``."""

    def __init__(
        self,
        beacon: Beacon | None = None,
        profile: Profile | None = None,
        seed: int = 0,
        channels: int = 2,
    ) -> None:
        rng = np.random.default_rng([seed, 2])
        self.board = Board(beacon or Beacon(), profile or Profile(), rng)
        super().__init__(channels, profile, seed, self.board if channels == 2 else lambda _: [])
        board = self._serve(self.board.devices, "Phaser", self.board.serial)
        self.uri = f"phaser://{board}?radio={self.servers[0].place}"
