"""Pilots across a slot, and what one MS learns from them.

They are precoded as the data are. In a pilot symbol a user's streams take the subcarriers in turn.
Users share the subcarriers, each with a sequence of its own, so that what leaks from the others
stays in the residual and is measured with the noise.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .grid import SLOT_SYMBOLS, ResourceGrid
from .waveform import Frame

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

# A polynomial is fitted to at most this many subcarriers, and never across subbands.
_WIDEST_GROUP = 24
# A covariance rests on this many residuals for each chain, from neighbouring groups if need be.
_RESIDUALS = 32
# The log-likelihood ratio at which a turning phase is believed, rather than a still one.
_CONVINCING = 6.0


class Estimate(NamedTuple):
    """An MS's view of a slot, with subcarriers on the last axis.

    Attributes:
        channel: From its own streams to its chains, ``(chains, streams, subcarriers)``.
        covariance: Of noise, leaks and the error of ``channel``, ``(chains, chains, subcarriers)``.
    """

    channel: Complex
    covariance: Complex


class _Groups(NamedTuple):
    """Runs of subcarriers of one width, and a basis of polynomials for each stream's pilots.

    Attributes:
        subcarriers: ``(groups, width)``.
        at_pilots: For each stream, orthonormal columns ``(its pilots, orders)``.
        everywhere: The same polynomials at all the subcarriers, ``(width, orders)``.
    """

    subcarriers: NDArray[np.intp]
    at_pilots: list[Real]
    everywhere: list[Real]


@dataclass(frozen=True)
class Pilots:
    """The pilots of a link with this many ``users``, and ``streams`` for each."""

    grid: ResourceGrid
    users: int
    streams: int

    def __post_init__(self) -> None:
        narrowest = min(self.grid.subband, _WIDEST_GROUP, self.grid.subcarriers)
        if self.grid.subcarriers % narrowest or self.grid.subband % narrowest:
            narrowest = 12
        if narrowest // self.streams * self.grid.pilot_symbols < 2:
            raise ValueError(
                f"subband = {self.grid.subband} with pilot_symbols = {self.grid.pilot_symbols} "
                f"leaves some of a user's {self.streams} streams fewer than 2 pilots in a "
                "subband; raise one of them, or send fewer streams"
            )

    def insert(self, data: Frame) -> Frame:
        """The elements of whole slots, from their data elements."""
        grid = self.grid
        data = data.reshape(-1, grid.data_symbols, len(grid.data_subcarriers), data.shape[1])
        slots = np.tile(self._slot, (len(data), 1, 1, 1))
        slots[:, grid.pilot_symbols :, grid.data_subcarriers] = data
        return slots.reshape(-1, data.shape[-1])

    def estimate(self, slot: Frame, user: int) -> Estimate:
        """From what the chains of MS ``user`` gave for one slot, ``(slot_elements, chains)``."""
        grid, chains = self.grid, slot.shape[1]
        heard = slot.reshape(SLOT_SYMBOLS, -1, chains)[: grid.pilot_symbols].astype(np.complex128)
        own = self._slot[: grid.pilot_symbols, :, user * self.streams : (user + 1) * self.streams]
        raw = heard * own.sum(axis=-1, keepdims=True).conj() / self.streams
        # The oscillators turn from one symbol to the next.
        raw *= np.exp(-1j * np.angle(np.vecdot(raw[0].ravel(), raw.reshape(len(raw), -1))))[
            :, None, None
        ]
        ramp = self._ramp(raw.mean(axis=0))
        raw *= ramp.conj()[:, None]
        channel = np.empty((grid.subcarriers, chains, self.streams), np.complex128)
        residuals = np.empty((len(self._starts), chains, chains), np.complex128)
        freedom, error = np.empty((2, len(self._starts)))
        for groups in self._groups:
            which = np.searchsorted(self._starts, groups.subcarriers[:, 0])
            fitted = _fit(raw[:, groups.subcarriers], groups)
            channel[groups.subcarriers], residuals[which], freedom[which], error[which] = fitted
        # Each pilot has the power of all the user's streams, which divided the residuals.
        covariance = _pooled(residuals, freedom) * (self.streams + error)[:, None, None]
        group_of = np.searchsorted(self._starts, np.arange(grid.subcarriers), "right") - 1
        channel *= ramp[:, None, None]
        return Estimate(channel.transpose(1, 2, 0), covariance.transpose(1, 2, 0)[..., group_of])

    def steadied(self, symbols: Frame, sinr: NDArray[Any], user: int) -> Frame:
        """The data among one slot's equalized data symbols, each turned back by its common phase.

        ``symbols`` is ``(data_symbols, subcarriers, streams)`` and ``sinr`` is the last two.
        """
        grid, tracking = self.grid, self.grid.tracking_subcarriers
        data: Frame = symbols.take(grid.data_subcarriers, axis=1)
        if len(tracking):
            own = slice(user * self.streams, (user + 1) * self.streams)
            matched = self._slot[grid.pilot_symbols :, tracking, own].conj() * sinr[tracking]
            turns = _smoothed((symbols[:, tracking] * matched).sum(axis=(1, 2)), sinr[tracking])
            data *= turns.conj().astype(np.complex64)[:, None, None]
        return data.reshape(-1, self.streams)

    @cached_property
    def _slot(self) -> Frame:
        """``(symbols, subcarriers, users × streams)``, of which the data's places are not used."""
        grid = self.grid
        shape = (SLOT_SYMBOLS, grid.subcarriers, self.users, self.streams)
        slot = qpsk_sequence(shape)
        place = np.arange(grid.subcarriers)
        place -= self._starts[np.searchsorted(self._starts, place, "right") - 1]
        turn = place[:, None, None] % self.streams == np.arange(self.streams)
        slot[: grid.pilot_symbols] *= turn * np.float32(math.sqrt(self.streams))
        return slot.reshape(*shape[:2], -1)

    @cached_property
    def _starts(self) -> NDArray[np.intp]:
        """The first subcarrier of each group."""
        return np.flatnonzero(
            np.arange(self.grid.subcarriers) % self.grid.subband % _WIDEST_GROUP == 0
        )

    @cached_property
    def _groups(self) -> list[_Groups]:
        widths, found = np.diff(self._starts, append=self.grid.subcarriers), []
        for width in np.unique(widths):
            pilots = width // self.streams
            # Enough orders for paths all over the prefix, but a residual must be left.
            cycles = width * self.grid.prefix_samples / self.grid.size
            spare = max(1, pilots * self.grid.pilot_symbols * 2 // 3)
            orders = min(2 + math.ceil(2 * cycles), pilots, spare)
            powers = np.vander(np.linspace(-1, 1, width), orders, increasing=True)
            factors = [np.linalg.qr(powers[s :: self.streams]) for s in range(self.streams)]
            found.append(
                _Groups(
                    self._starts[widths == width, None] + np.arange(width),
                    [each.Q for each in factors],
                    [powers @ np.linalg.inv(each.R) for each in factors],
                )
            )
        return found

    def _ramp(self, raw: Complex) -> Complex:
        """The phase that the mean delay gives each subcarrier, which no polynomial need follow."""
        lag, turn = self.streams, 0j
        for groups in self._groups:
            runs = raw[groups.subcarriers]
            turn += complex(np.vdot(runs[:, :-lag], runs[:, lag:]))
        # The paths lie within the prefix, which tells the turns that the angle cannot.
        middle = -np.pi * self.grid.prefix_samples / self.grid.size
        step = middle + np.angle(turn * np.exp(-1j * middle * lag)) / lag
        ramp: Complex = np.exp(1j * step * np.arange(len(raw)))
        return ramp


def qpsk_sequence(shape: tuple[int, ...]) -> Frame:
    """Pseudo-random QPSK that is the same in every release, so that recordings stay readable."""
    import hashlib

    digits = np.frombuffer(hashlib.shake_128(b"hybd pilots").digest(math.prod(shape)), np.uint8)
    points = np.exp(0.25j * np.pi * np.array([1, 3, 5, 7])).astype(np.complex64)
    sequence: Frame = points[digits & 3].reshape(shape)
    return sequence


def _fit(raw: Complex, groups: _Groups) -> tuple[Complex, Complex, float, float]:
    """Smooth ``raw`` ``(symbols, groups, width, chains)`` within each group.

    Returns the channel ``(groups, width, chains, streams)``, the sums of the residuals' outer
    products, their degrees of freedom, and the channel's squared error over a residual's power.
    """
    streams, mean = len(groups.at_pilots), raw.mean(axis=0)
    terms = [basis.T @ mean[:, s::streams] for s, basis in enumerate(groups.at_pilots)]
    residual = raw.copy()
    for s, basis in enumerate(groups.at_pilots):
        residual[:, :, s::streams] -= basis @ terms[s]
    rows = residual.swapaxes(0, 1).reshape(raw.shape[1], -1, raw.shape[3])
    freedom = rows.shape[1] - sum(basis.shape[1] for basis in groups.at_pilots)
    # An order that holds little more than noise, over the whole band, is mostly dropped.
    noise = np.mean(abs(rows) ** 2) * rows.shape[1] / freedom / len(raw)
    powers = np.mean(abs(np.array(terms)) ** 2, axis=(1, 3))
    kept = np.clip(1 - noise / np.maximum(powers, 1e-300), 0, 1)
    kept[:, 0] = 1
    smooth = [(basis * kept[s]) @ terms[s] for s, basis in enumerate(groups.everywhere)]
    error = kept.sum() * streams / rows.shape[1]
    return np.stack(smooth, axis=-1), rows.mT @ rows.conj(), freedom, error


def _pooled(residuals: Complex, freedom: Real) -> Complex:
    """Each group's covariance, from the sums of as many groups about it as make it reliable."""
    count, chains, _ = residuals.shape
    width = min(count, 2 * math.ceil(_RESIDUALS * chains / freedom.mean() / 2) + 1)
    window = np.clip(np.arange(count) - width // 2, 0, count - width)[:, None] + np.arange(width)
    sums, total = residuals[window].sum(axis=1), freedom[window].sum(axis=1)[:, None, None]
    # As if there were a few white residuals more, which keeps it invertible on a narrow grid.
    white = np.trace(sums, axis1=1, axis2=2).real[:, None, None] / total + 1e-30
    pooled: Complex = (sums + white * np.eye(chains)) / (total + chains)
    return pooled


def _smoothed(heard: NDArray[Any], sinr: NDArray[Any]) -> Complex:
    """Each symbol's phase as a unit phasor: a straight line, and what stands out of the noise."""
    times = np.arange(len(heard)) - (len(heard) - 1) / 2
    slopes = np.linspace(-np.pi, np.pi, 1024, endpoint=False)
    sums = np.exp(-1j * slopes[:, None] * times) @ heard
    best = np.argmax(abs(sums))
    line = np.exp(1j * (np.angle(sums[best]) + slopes[best] * times))
    # Few weak pilots would add more phase noise than they take out.
    if 2 * (abs(sums[best]) - heard.real.sum()) < _CONVINCING:
        line = np.ones_like(line)
    total = max(float(sinr.sum()), 1e-30)
    rest = np.angle(heard * line.conj())
    scatter = float(np.mean((heard * line.conj()).imag ** 2)) / total**2
    kept = max(0.0, 1 - 1 / total / max(scatter, 1e-30))  # with twice the noise, for a margin
    turns: Complex = line * np.exp(1j * kept * rest)
    return turns
