"""A file's snapshots as channels with delays, which must reach across the link's band."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...mimo.channels import Channel, Multipath, TapChannel
from ...mimo.channels.fitting import fit_taps
from ...mimo.channels.scaling import unit_power_scale
from ...mimo.files import ChannelFile
from ...phy import ResourceGrid
from ...runtime.stream.frames import Array

# A fit of taps to a file's frequency response is worth a warning if it leaves more than this.
_WORST_FIT = 1e-3


@dataclass(frozen=True)
class StoredChannel:
    """The fields are the opened file, and a channel source's parameters."""

    found: ChannelFile
    file: Path
    normalize: str
    grid: ResourceGrid | None
    file_spacing_khz: float | None

    def snapshot(self, number: int) -> Multipath:
        """That of this number, going round again where the file ends."""
        found, grid = self.found, self.grid
        stored = found.channel[number % found.shape[0]]
        if isinstance(stored, TapChannel):
            if grid and found.tap_rate_hz:  # Beyond their rate, the response of taps only repeats.
                self._check_covered(found.tap_rate_hz, grid)
            return stored.normalized(self.normalize)
        if stored.ndim == 3:
            return Channel(stored).multipath().normalized(self.normalize)
        if grid is None:
            raise ValueError(
                f"{self.file} holds a frequency response, which tells its delays only within a "
                "cyclic prefix; give the source ofdm, or use a file of paths or taps"
            )
        scale = unit_power_scale(np.mean(abs(stored) ** 2, axis=(0, 2, 3)), self.normalize)
        taps, left = fit_taps(stored, self._offsets(len(stored), grid), 0.9 * grid.echo_seconds)
        if left > _WORST_FIT:
            warnings.warn(
                f"{self.file} is noisy, or no response of a few paths: the link uses the taps "
                f"that fit it best, which leave out {10 * np.log10(left):.0f} dB of it",
                stacklevel=1,
            )
        return taps.scaled(scale)

    def _offsets(self, count: int, grid: ResourceGrid) -> Array:
        """The offsets of a file's subcarriers, which must reach across the grid."""
        stated: Any = self.found.offsets_hz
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
            self._check_covered(np.ptp(stated) * count / (count - 1), grid)
        return np.asarray(stated)

    def _check_covered(self, covered_hz: float, grid: ResourceGrid) -> None:
        if covered_hz < 0.99 * grid.bandwidth_hz:
            most = int(grid.resource_blocks * covered_hz / grid.bandwidth_hz + 1e-6)
            raise ValueError(
                f"{self.file} covers {covered_hz / 1e6:g} MHz, but ofdm.resource_blocks = "
                f"{grid.resource_blocks} needs {grid.bandwidth_hz / 1e6:g} MHz; "
                + f"set it to at most {most}, or " * (most > 0)
                + "lower ofdm.spacing_khz"
            )
