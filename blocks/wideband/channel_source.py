"""Where each epoch's channel comes from, with its delays."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ...mimo.arrays import antenna_count
from ...mimo.arrays import grid as grid_of
from ...mimo.channels import Channel, Multipath, TapChannel, draw_channel, model_info
from ...mimo.channels.drawing import stacked
from ...mimo.channels.fitting import fit_taps
from ...mimo.channels.options import Options
from ...mimo.channels.rays import squint_nodes
from ...mimo.channels.scaling import unit_power_scale
from ...mimo.files import ChannelFile
from ...runtime import Message, param
from ...runtime.authoring.block import random_key
from ...runtime.stream.frames import Array
from ..channel.source import ChannelSource
from ..messages import MULTIPATH
from ..parameter_types import Count
from .grid import OnGrid
from .timing import NOTABLE_ISI, late_share, timed

# A fit of taps to a file's frequency response is worth a warning if it leaves more than this.
_WORST_FIT = 1e-3


class MultipathSource(OnGrid, ChannelSource, name="multipath_source"):
    """Publishes a channel with delays for each epoch: from a model, or a file's snapshots in turn.

    The message has ``multipath``. That is a model's rays, or ``gains``
    ``(users, taps, ms_antennas, bs_antennas)`` with ``delays`` ``(users, taps)`` in seconds.
    """

    outputs = (Message("channel", holds=MULTIPATH),)

    delay_spread_ns: float = param("A model's rms delay spread.", default=30.0, unit="ns", ge=0)
    squint: bool = param(
        "Whether to model the time that a wave takes to cross an array, which turns beams with "
        "the frequency.",
        default=True,
    )
    speed_kmh: float | None = param(
        "The users' speed. If it is set, one channel fades over time. Otherwise each epoch draws "
        "a new one.",
        default=None,
        unit="km/h",
        ge=0,
    )
    epoch_slots: Count = param(
        "The number of slots in an epoch, which sets the epoch's duration.", default=1
    )
    file_spacing_khz: float | None = param(
        "The spacing of a file's subcarriers.", default=None, unit="kHz", gt=0
    )

    _opened = cast("ChannelFile | None", None)
    _moving = cast("tuple[int, Multipath] | None", None)

    @property
    def options(self) -> Options:
        """What a model is asked to draw. A Doppler shift for each epoch becomes a speed."""
        keys = {k: v for k, v in self.parameters.items() if k in Options.__dataclass_fields__}
        if self.doppler is not None:
            keys["speed_kmh"] = 1.0
            keys["speed_kmh"] = self.doppler / self.epoch_seconds / Options(**keys).doppler_hz
        return Options(**keys)

    @property
    def epoch_seconds(self) -> float:
        return self.epoch_slots * self.grid.slot_seconds

    def snapshots(self) -> Array:
        """The file's channels, with the users of some frequencies along one axis.

        That tells their number and power, and whether they have changed.
        """
        stored = self.opened().channel
        if isinstance(stored, TapChannel):
            stored = stored.response(self.grid.offsets_hz[[0, -1]])
        return np.ascontiguousarray(stored.reshape(len(stored), -1, *stored.shape[-2:]))

    def draw(self, seed: int, number: int) -> Multipath:
        """The channel that a run with this seed has in epoch ``number``, unless it holds one."""
        if self.model == "file":
            return self._snapshot(number)
        options = self.options
        if options.speed_kmh is None:
            return self._drawn(random_key(seed, self.name, number)).normalized(self.normalize)
        if self._moving is None or self._moving[0] != seed:
            self._moving = seed, self._drawn(random_key(seed, self.name, "fading"))
        return self._moving[1].at(number * self.epoch_seconds).normalized(self.normalize)

    def draws(self, seed: int, numbers: Sequence[int], paths: bool = False) -> Multipath:
        """The channels on which a formula is worked out, which knows no ISI."""
        drawn = [self.draw(seed, number) for number in numbers]
        if any(late_share(timed(each, self.grid), self.grid) > NOTABLE_ISI for each in drawn):
            warnings.warn(
                "some channels have paths beyond the prefix, whose ISI the formula leaves out; "
                "a run measures it, and so does a sweep with --ber and run.fuse = false",
                stacklevel=1,
            )
        return stacked(drawn).multipath()

    def message_bytes(self, port: str) -> float:
        entries = self.users * antenna_count(self.ms_antennas) * antenna_count(self.bs_antennas)
        info = None if self.model == "file" else model_info(self.model)
        if info and info.native and info.name != "rayleigh":
            return 56 * self.users * (self.clusters * self.paths if info.has_paths else 480)
        return 8 * entries * (self.clusters if info and info.native else 24)

    def bytes_held(self, vectors: int, width: int) -> float:
        """The channels under way, and each cluster's matrix at the nodes that squint needs."""
        arrays = self.bs_antennas, self.ms_antennas
        antennas = sum(sum(grid_of(size)) for size in arrays)
        aperture = self.squint * min(antennas, 1e6) / (4e9 * self.carrier_ghz)
        nodes = squint_nodes(aperture, self.grid.bandwidth_hz)
        clusters = max(24, self.clusters if self.model in ("mmwave", "rayleigh") else 0)
        terms = 8 * nodes * clusters * self.users * math.prod(map(antenna_count, arrays))
        rays = 16 * nodes * self.clusters * self.paths * (self.model == "mmwave")
        weighted = (
            rays * antenna_count(self.ms_antennas) * math.isqrt(antenna_count(self.bs_antennas))
        )
        return 10 * self.message_bytes("channel") + terms + weighted

    def preflight(self) -> None:
        super().preflight()
        if self.model == "file":
            timed(self.draw(0, 0), self.grid)
            if self.file_spacing_khz and len(self.opened().channel.shape) != 5:
                warnings.warn(
                    f"channel.file_spacing_khz has no effect: {self.file} has no subcarriers",
                    stacklevel=1,
                )

    def start(self) -> None:
        """A file is read when its first snapshot is asked for."""

    def work(self) -> None:
        channel = self.draw(self.seed, 0 if self.hold else self.frame.epoch)
        self.publish("channel", {"multipath": channel.plain()})
        if self.frame.epoch + 1 == self.epochs:
            self.end()

    def _drawn(self, key: int) -> Multipath:
        rng = np.random.default_rng(key)
        return draw_channel(self.model, rng, **vars(self.options)).multipath()

    def opened(self) -> ChannelFile:
        self._opened = self._opened or super().opened()
        return self._opened

    def __getstate__(self) -> dict[str, Any]:
        """Without what was read or drawn, which would travel with every task of a sweep."""
        return {
            key: value for key, value in vars(self).items() if key not in ("_opened", "_moving")
        }

    def _snapshot(self, number: int) -> Multipath:
        found = self.opened()
        stored = found.channel[number % found.shape[0]]
        if isinstance(stored, TapChannel):
            if found.tap_rate_hz:  # Beyond their rate, the response of taps only repeats.
                self._check_covered(found.tap_rate_hz)
            return stored.normalized(self.normalize)
        if stored.ndim == 3:
            return Channel(stored).multipath().normalized(self.normalize)
        scale = unit_power_scale(np.mean(abs(stored) ** 2, axis=(0, 2, 3)), self.normalize)
        taps, left = fit_taps(
            stored,
            self._file_offsets(found.offsets_hz, len(stored)),
            0.9 * self.grid.prefix_seconds,
        )
        if left > _WORST_FIT:
            warnings.warn(
                f"{self.file} is noisy, or no response of a few paths: the link uses the taps "
                f"that fit it best, which leave out {10 * np.log10(left):.0f} dB of it",
                stacklevel=1,
            )
        return taps.scaled(scale)

    def _file_offsets(self, stated: Array | None, count: int) -> Array:
        """The offsets of a file's subcarriers, which must reach across the grid."""
        grid = self.grid
        spacing = (
            1e3 * self.file_spacing_khz if self.file_spacing_khz else grid.bandwidth_hz / count
        )
        if stated is None or self.file_spacing_khz:
            stated = (np.arange(count) - (count - 1) / 2) * spacing - grid.spacing_hz / 2
            if not self.file_spacing_khz and count not in (1, grid.subcarriers):
                warnings.warn(
                    f"{self.file} has {count} subcarriers and the grid {grid.subcarriers}, so they "
                    f"are taken to be {spacing / 1e3:g} kHz apart, across the same band; "
                    "set channel.file_spacing_khz if they are not",
                    stacklevel=1,
                )
        if count > 1:
            self._check_covered(np.ptp(stated) * count / (count - 1))
        return stated

    def _check_covered(self, covered_hz: float) -> None:
        grid = self.grid
        if covered_hz < 0.99 * grid.bandwidth_hz:
            most = int(grid.resource_blocks * covered_hz / grid.bandwidth_hz + 1e-6)
            raise ValueError(
                f"{self.file} covers {covered_hz / 1e6:g} MHz, but ofdm.resource_blocks = "
                f"{grid.resource_blocks} needs {grid.bandwidth_hz / 1e6:g} MHz; "
                + f"set it to at most {most}, or " * (most > 0)
                + "lower ofdm.spacing_khz"
            )
