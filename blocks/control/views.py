"""Channels as a policy or the formula sees them: some draws, each over a band.

A narrow band is one of a single subcarrier. Every design here has the axes ``(draws, subbands)``
before its baseband stages, and every reception ``(draws, subcarriers)`` before its users.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ... import mimo
from ...mimo.channels import Multipath, with_estimation_error
from ...mimo.channels.band import Band, MovingBand, MultipathBand, SampledBand
from ...mimo.rates import Reception, reception
from ...mimo.reception import band_reception
from ...mimo.schemes.band import design_band
from ...phy import ResourceGrid
from ...runtime.stream.frames import Array
from ..medium.prefix import timed
from ..medium.propagation import paths_of
from ..messages import TrueChannel

Design = mimo.WidebandDesign

# The most entries of an equivalent channel that are formed at once. A full-digital one is large.
_ENTRIES_AT_ONCE = 1 << 21


class View(Protocol):
    """All that is asked of some draws. A flat channel has a view of its own only for speed."""

    @property
    def bands(self) -> Sequence[Band]:
        """Each draw at the centres of the subbands."""

    def designs(self, scheme: str, snrs: Sequence[float], options: dict[str, Any]) -> list[Design]:
        """The scheme's weights at each SNR."""

    def reception(
        self, design: Design, snr_db: float, digital: bool = False, learned: bool = False
    ) -> Reception:
        """What a design achieves. The rates are each user's means over the band.

        If the equalizers are ``learned`` from a grid's pilots, each MS combines its chains as well
        as can be.
        """

    def with_errors(self, error_db: float, keys: Sequence[int]) -> "View":
        """With a noisy matrix for each subband. Each draw's key seeds its error."""

    def of_users(self, draw: int, users: Array) -> "View":
        """Some of one draw's users."""


def view_of(channel: mimo.Channel, grid: ResourceGrid | None) -> View:
    """The view of a batch of channels. On a grid, each MS's timing offset is taken out."""
    if grid is None:
        return Flat(channel)
    paths = channel.multipath()
    return Wide(grid, [_band(timed(paths[draw], grid), grid) for draw in range(paths.shape[0])])


def view_of_messages(messages: Sequence[TrueChannel], grid: ResourceGrid | None) -> View:
    """The channels of these epochs, as each begins."""
    if grid:
        return Wide(grid, [_band(timed(paths_of(each), grid), grid) for each in messages])
    if "matrix" not in messages[0]:
        raise ValueError("its channel has delays, so it needs the parameter ofdm")
    matrix, paths = np.stack([each["matrix"] for each in messages]), None
    if all(each.get("paths") for each in messages):
        paths = mimo.Paths(*([each["paths"][end] for each in messages] for end in ("bs", "ms")))
    return Flat(mimo.Channel(matrix, paths))


def views_at(message: TrueChannel, grid: ResourceGrid | None, instants: Array) -> Iterator[View]:
    """A moving channel at these seconds into its epoch, as the draws of one view or of several."""
    channel = paths_of(message)
    if grid:  # one at a time, since each is large
        moving = MovingBand(timed(channel, grid), grid.subband_offsets_hz, grid.offsets_hz)
        return (Wide(grid, [moving.at(each)]) for each in instants)
    at_once = max(1, _ENTRIES_AT_ONCE // math.prod(channel.shape))
    batches = (instants[first : first + at_once] for first in range(0, len(instants), at_once))
    return (Flat(mimo.Channel(channel.matrices_at(each))) for each in batches)


def view_of_matrices(matrices: Array, grid: ResourceGrid | None) -> View:
    """One draw that is known only in each subband, ``(subbands, users, ms, bs)``."""
    return Wide(grid, [SampledBand(matrices)]) if grid else Flat(mimo.Channel(matrices))


@dataclass(frozen=True)
class Flat:
    """Draws of a flat channel, which schemes and the formula take all at once."""

    channel: mimo.Channel

    @property
    def bands(self) -> Sequence[Band]:
        return [SampledBand(matrix[None]) for matrix in self.channel.matrix]

    def designs(self, scheme: str, snrs: Sequence[float], options: dict[str, Any]) -> list[Design]:
        matrix, paths = self.channel.matrix, self.channel.paths
        found = mimo.design_over_snr(matrix, scheme, snr_db=snrs, paths=paths, **options)
        return [Design(f, b[:, None], w, m[:, None]) for f, b, w, m in (d.matrices for d in found)]

    def reception(
        self, design: Design, snr_db: float, digital: bool = False, learned: bool = False
    ) -> Reception:
        equalizers, sinr, rates = reception(self.channel.matrix, design.at(0), snr_db)
        return Reception(equalizers[:, None], sinr[:, None], rates)

    def with_errors(self, error_db: float, keys: Sequence[int]) -> View:
        noisy = map(_noisy, self.channel.matrix, [error_db] * len(keys), keys)
        return Flat(mimo.Channel(np.stack(list(noisy)), self.channel.paths))

    def of_users(self, draw: int, users: Array) -> View:
        index, paths = (draw, users[None]), self.channel.paths
        return Flat(mimo.Channel(self.channel.matrix[index], paths and paths[index]))


@dataclass(frozen=True)
class Wide:
    """Draws over a grid, which are taken one by one.

    ``measured`` is W^H·H·F on each subcarrier, where training has told that of the one draw.
    """

    grid: ResourceGrid
    bands: Sequence[Band]
    measured: Array | None = None

    def designs(self, scheme: str, snrs: Sequence[float], options: dict[str, Any]) -> list[Design]:
        by_draw = [design_band(band, scheme, snrs, **options) for band in self.bands]
        return [stacked(designs) for designs in zip(*by_draw, strict=True)]

    def reception(
        self, design: Design, snr_db: float, digital: bool = False, learned: bool = False
    ) -> Reception:
        found = []
        for draw, band in enumerate(self.bands):
            rf, baseband, combiners, receivers = design[draw].matrices
            stages = (None, None) if digital else (combiners, rf)
            whole = self.measured is not None and [(slice(None), self.measured)]
            parts = []
            for part, equivalent in whole or equivalents(self.grid, band, *stages):
                subbands = self.grid.subband_of[part]
                own = slice(subbands[0], subbands[-1] + 1)
                some = mimo.Design(rf, baseband[own], combiners, receivers[own])
                parts.append(band_reception(equivalent, some, self.grid.subband, snr_db, learned))
            found.append(joined(parts))
        equalizers, sinr, rates = map(np.stack, zip(*found, strict=True))
        return Reception(equalizers, sinr, rates.mean(axis=1))

    def with_errors(self, error_db: float, keys: Sequence[int]) -> View:
        pairs = zip(self.bands, keys, strict=True)
        return Wide(self.grid, [SampledBand(_noisy(b.through(), error_db, k)) for b, k in pairs])

    def of_users(self, draw: int, users: Array) -> View:
        if isinstance(band := self.bands[draw], MultipathBand):
            return Wide(self.grid, [_band(band.channel[users], self.grid)])
        return Wide(self.grid, [SampledBand(band.through()[:, users])])


def equivalents(
    grid: ResourceGrid, band: Band, combiners: Array | None, precoder: Array | None
) -> Iterator[tuple[slice, Array]]:
    """W^H·H·F on the subcarriers of a few whole subbands at a time, with their slice."""
    _, users, outputs, inputs = band.shape
    outputs = outputs if combiners is None else combiners.shape[-1]
    inputs = inputs if precoder is None else precoder.shape[-1]
    step = grid.subband * max(1, _ENTRIES_AT_ONCE // (users * outputs * inputs * grid.subband))
    parts = (slice(first, first + step) for first in range(0, grid.subcarriers, step))
    if isinstance(band, MultipathBand):
        expansion = band.expansion(combiners, precoder)
        return ((part, expansion.at(grid.offsets_hz[part])) for part in parts)
    centres = band.through(combiners, precoder)
    return ((part, centres[grid.subband_of[part]]) for part in parts)


def middle(view: View, design: Design) -> tuple[Array, mimo.Design]:
    """The last draw's channel and design at the middle subband, for a picture of them."""
    band = view.bands[-1]
    at = band.shape[0] // 2
    channel = band.through(picks=slice(at, at + 1))[0].astype(np.complex128)
    return channel, design.at(design.baseband_precoder.shape[1] // 2)[-1]


def stacked(designs: Sequence[mimo.Design]) -> Design:
    """One design with a leading axis of draws. One alone is not copied, since F may be large."""
    stages = zip(*(design.matrices for design in designs), strict=True)
    return Design(*(each[0][None] if len(each) == 1 else np.stack(each) for each in stages))


def joined(parts: Sequence[Reception]) -> Reception:
    """Receptions along their first axis."""
    return (
        parts[0] if len(parts) == 1 else Reception(*map(np.concatenate, zip(*parts, strict=True)))
    )


def _band(channel: Multipath, grid: ResourceGrid) -> Band:
    return MultipathBand(channel, grid.subband_offsets_hz, grid.offsets_hz)


def _noisy(matrices: Array, error_db: float, key: int) -> Array:
    return with_estimation_error(matrices, error_db, np.random.default_rng(key))
