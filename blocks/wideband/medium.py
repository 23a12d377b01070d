"""The air between the antennas, with its delays."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ... import system
from ...mimo.channels import Multipath
from ...phy.filters.delay_line import DelayLine
from ...phy.ofdm.spectrum import SpectrumMeter
from ...runtime import Message, Stream, param
from ...runtime.stream.frames import Array
from ..linear.block import NOISE
from ..messages import MULTIPATH
from ..parameter_types import Count, Decibels
from ..roles import Role
from .grid import OnGrid
from .timing import MOST_SYMBOLS_LATE, from_message, late_share, timed

# The complex multiplications below which waking other threads costs more than it saves.
_WORTH_SHARING = 2**25


class MultipathEmulator(OnGrid, name="multipath_emulator"):
    """Filters the BS's samples by a channel with delays, and adds noise at every MS antenna.

    Each MS is taken to be timed by its first path. The result has ``papr_db``, ``aclr_db`` and the
    ``spectrum`` of what the BS radiated, and ``isi_db`` if any path came after the prefix.
    """

    users: Count = param("The number of mobile stations (MSs).")
    bs_antennas: Count = param("The number of antennas at the BS.")
    ms_antennas: Count = param("The number of antennas at each MS.")
    snr_db: Decibels = param(
        "The ratio of a transmit power of 1 to the noise power in the occupied band at one MS "
        "antenna.",
        default=0.0,
        unit="dB",
        live=True,
    )
    threads: int = param(
        "The number of threads that share the work on a frame. 0 means one for each core.",
        default=0,
        ge=0,
        le=256,
    )

    roles = Role.MEDIUM
    replayable = True
    inputs = (Stream("in", width="bs_antennas"), Message("channel", holds=MULTIPATH))
    outputs = (Stream("ms", width="ms_antennas", count="users", ratio=1),)

    def bytes_held(self, vectors: int, width: int) -> float:
        """Its filters' responses, their terms, and the spectrum of a frame at both sides."""
        heard = self.users * self.ms_antennas
        entries = heard * self.bs_antennas
        return (
            min(300e6, 8 * 512 * entries) + 8 * 200 * entries + 12 * vectors * (width + 2 * heard)
        )

    def start(self) -> None:
        self._earlier: Array = np.empty((0, self.bs_antennas), np.complex64)
        self._line: DelayLine | None = None
        self._meter = SpectrumMeter(self.grid)
        self._late, self._epochs = 0.0, 0
        self._threads = self.threads or system.cores()
        self._helpers = ThreadPoolExecutor(self._threads, f"hybd {self.name}")

    def close(self) -> None:
        self._helpers.shutdown()
        self._line, self._earlier = None, self._earlier[:0].copy()

    def on_channel(self, message: dict[str, Any]) -> None:
        channel, shape = from_message(message), (self.users, self.ms_antennas, self.bs_antennas)
        if channel.shape != shape:
            raise ValueError(f"the channel should have shape {shape}, but has {channel.shape}")
        #: This epoch's channel, and the part of its power that becomes ISI.
        self.channel: Multipath = timed(channel, self.grid)
        self.late_share = late_share(self.channel, self.grid)
        self._late, self._epochs = self._late + self.late_share, self._epochs + 1
        self._line = None

    def work(self, x: Array) -> tuple[Array, ...]:
        from ...mimo.kernels import add_noise

        if self._line is None:
            expansion = self.channel.expand(self.grid.offsets_hz)
            self._line = DelayLine(self.grid, *expansion, self.channel.aperture)
        if self.frame.step == 0:
            self._meter.add(x)
        shared = self._threads > 1 and x.size * self.users * self.ms_antennas > _WORTH_SHARING
        heard = self._line.apply(self._earlier, x, self._helpers.map if shared else map)
        self._remember(x)
        deviation = math.sqrt(10 ** (-self.snr_db / 10) / self.grid.occupancy)
        out = self.buffer(self.users, len(x), self.ms_antennas)
        for user in range(self.users):
            add_noise(
                self.random_key(NOISE, user), self.frame.offset, deviation, heard[user], out[user]
            )
        return tuple(out)

    def result(self) -> dict[str, Any]:
        isi_db = 10 * math.log10(self._late / self._epochs) if self._late else None
        return {"radiated": self._meter.figures(), "isi_db": isi_db}

    snapshot = result

    def _remember(self, x: Array) -> None:
        """Keep as many samples as the next epoch's channel could reach back to."""
        longest = (MOST_SYMBOLS_LATE + 1) * self.symbol_samples
        self._earlier = x if len(x) >= longest else np.concatenate([self._earlier[-longest:], x])
