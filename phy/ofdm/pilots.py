"""Pilots across a slot, and what one MS learns from them.

They are precoded as the data are. In a pilot symbol a user's streams take the subcarriers in turn.
Users share the subcarriers, each with a sequence of its own, so that what leaks from the others
stays in the residual and is measured with the noise. Where that residual shows interference or
motion, `joint.JointFit` goes on from it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .combs import Combs, Screen
from .common_phase import smoothed_turns
from .grid import SLOT_SYMBOLS, ResourceGrid
from .waveform import Frame

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

# A polynomial is fitted to at most this many subcarriers, and never across subbands.
_WIDEST_GROUP = 24
# A covariance rests on this many residuals for each chain, from neighbouring groups if need be.
_RESIDUALS = 32


class Estimate(NamedTuple):
    """An MS's view of a slot, with subcarriers on the last axis.

    Attributes:
        channel: From its own streams to its chains, ``(chains, streams, subcarriers)``.
        covariance: Of noise, leaks and the error of ``channel``, ``(chains, chains, subcarriers)``.
    """

    channel: Complex
    covariance: Complex


class OwnFit(NamedTuple):
    """An MS's fit of its own channel alone, taken to be still, and what later stages go on from.

    Attributes:
        channel: As in `Estimate`.
        covariances: That of `Estimate` for each group of subcarriers, ``(groups, chains, chains)``.
        raw: The pilot symbols divided by its own pilots, with ``phases`` and ``ramp`` taken out,
            ``(pilot symbols, subcarriers, chains)``.
        residual: What the fit leaves of ``raw``.
        phases: The common phase of each pilot symbol, less that of the first.
        ramp: The phasor that the mean delay gives each subcarrier.
    """

    channel: Complex
    covariances: Complex
    raw: Complex
    residual: Complex
    phases: Real
    ramp: Complex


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
        slots[:, grid.data_rows[:, None], grid.data_subcarriers] = data
        return slots.reshape(-1, data.shape[-1])

    def estimate(self, slot: Frame, user: int) -> Estimate:
        """From what the chains of MS ``user`` gave for one slot, ``(slot_elements, chains)``."""
        fit = self.fit(slot, user)
        return Estimate(fit.channel, fit.covariances.transpose(1, 2, 0)[..., self._group_of])

    def fit(self, slot: Frame, user: int) -> OwnFit:
        """`estimate`, with its intermediate results."""
        grid, chains = self.grid, slot.shape[1]
        heard = slot.reshape(SLOT_SYMBOLS, -1, chains)[grid.pilot_rows].astype(np.complex128)
        raw = heard * self._conjugates[user] / self.streams
        # The oscillators turn from one symbol to the next.
        phases = np.angle(np.vecdot(raw[0].ravel(), raw.reshape(len(raw), -1)))
        raw *= np.exp(-1j * phases)[:, None, None]
        ramp = self._ramp(raw.mean(axis=0))
        raw *= ramp.conj()[:, None]
        channel = np.empty((grid.subcarriers, chains, self.streams), np.complex128)
        residuals = np.empty((len(self._starts), chains, chains), np.complex128)
        freedom, error = np.empty((2, len(self._starts)))
        residual = np.empty_like(raw)
        for groups in self._groups:
            which = np.searchsorted(self._starts, groups.subcarriers[:, 0])
            runs = groups.subcarriers
            fitted = _fit(raw[:, runs], groups)
            channel[runs], residual[:, runs] = fitted[:2]
            residuals[which], freedom[which], error[which] = fitted[2:]
        # Each pilot has the power of all the user's streams, which divided the residuals.
        covariance = _pooled(residuals, freedom) * (self.streams + error)[:, None, None]
        channel *= ramp[:, None, None]
        return OwnFit(channel.transpose(1, 2, 0), covariance, raw, residual, phases, ramp)

    def seen_by(self, user: int) -> tuple[Combs, Screen]:
        """All users' pilots as MS ``user`` sees them, and its test for interference and motion."""
        if user not in self._views:
            sent = self._slot[self.grid.pilot_rows]
            sent = sent.reshape(*sent.shape[:2], self.users, self.streams)
            combs = Combs(self.grid, self._starts, sent, user)
            orders = np.array([self._orders(width) for width in combs.widths])
            self._views[user] = combs, Screen(combs, orders)
        return self._views[user]

    def tracking(self, user: int) -> Frame:
        """A user's pilots among the data, ``(data_symbols, tracking subcarriers, streams)``."""
        own = slice(user * self.streams, (user + 1) * self.streams)
        return self._slot[self.grid.data_rows[:, None], self.grid.tracking_subcarriers, own]

    def steadied(self, symbols: Frame, sinr: NDArray[Any], user: int) -> Frame:
        """The data among one slot's equalized data symbols, each turned back by its common phase.

        ``symbols`` is ``(data_symbols, subcarriers, streams)`` and ``sinr`` is the last two.
        """
        grid, tracking = self.grid, self.grid.tracking_subcarriers
        data: Frame = symbols.take(grid.data_subcarriers, axis=1)
        if len(tracking):
            matched = self.tracking(user).conj() * sinr[tracking]
            turns = smoothed_turns(
                (symbols[:, tracking] * matched).sum(axis=(1, 2)), sinr[tracking]
            )
            data *= turns.conj().astype(np.complex64)[:, None, None]
        return data.reshape(-1, self.streams)

    @cached_property
    def _slot(self) -> Frame:
        """``(symbols, subcarriers, users × streams)``, of which the data's places are not used."""
        grid = self.grid
        shape = (SLOT_SYMBOLS, grid.subcarriers, self.users, self.streams)
        slot = qpsk_sequence(shape)
        place = np.arange(grid.subcarriers) - self._starts[self._group_of]
        turn = place[:, None, None] % self.streams == np.arange(self.streams)
        slot[grid.pilot_rows] *= turn * np.float32(math.sqrt(self.streams))
        return slot.reshape(*shape[:2], -1)

    @cached_property
    def _conjugates(self) -> Frame:
        """Of each user's pilots, whichever stream's, ``(users, pilot symbols, subcarriers, 1)``."""
        sent = self._slot[self.grid.pilot_rows]
        summed = sent.reshape(*sent.shape[:2], self.users, self.streams).sum(axis=-1, keepdims=True)
        return np.ascontiguousarray(summed.conj().transpose(2, 0, 1, 3))

    @cached_property
    def _views(self) -> dict[int, tuple[Combs, Screen]]:
        return {}

    @cached_property
    def _group_of(self) -> NDArray[np.intp]:
        return np.searchsorted(self._starts, np.arange(self.grid.subcarriers), "right") - 1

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
            powers = np.vander(np.linspace(-1, 1, width), self._orders(width), increasing=True)
            factors = [np.linalg.qr(powers[s :: self.streams]) for s in range(self.streams)]
            found.append(
                _Groups(
                    self._starts[widths == width, None] + np.arange(width),
                    [each.Q for each in factors],
                    [powers @ np.linalg.inv(each.R) for each in factors],
                )
            )
        return found

    def _orders(self, width: int) -> int:
        """Enough polynomials for paths all over the prefix, but a residual must be left."""
        pilots = width // self.streams
        cycles = width * self.grid.prefix_samples / self.grid.size
        spare = max(1, pilots * self.grid.pilot_symbols * 2 // 3)
        return min(2 + math.ceil(2 * cycles), pilots, spare)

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


def spread_places(count: int) -> tuple[int, ...]:
    """Where ``count`` pilot symbols best follow a moving channel: (3, 10) for 2.

    Each lies in the middle of an equal share of the slot, so that no data are far from one.
    """
    if count not in range(1, SLOT_SYMBOLS):
        raise ValueError(f"pilot_symbols is 1 to {SLOT_SYMBOLS - 1}, but it is {count}")
    return tuple((2 * each + 1) * SLOT_SYMBOLS // (2 * count) for each in range(count))


def qpsk_sequence(shape: tuple[int, ...]) -> Frame:
    """Pseudo-random QPSK that is the same in every release, so that recordings stay readable."""
    import hashlib

    digits = np.frombuffer(hashlib.shake_128(b"hybd pilots").digest(math.prod(shape)), np.uint8)
    points = np.exp(0.25j * np.pi * np.array([1, 3, 5, 7])).astype(np.complex64)
    sequence: Frame = points[digits & 3].reshape(shape)
    return sequence


def _fit(raw: Complex, groups: _Groups) -> tuple[Complex, Complex, Complex, float, float]:
    """Smooth ``raw`` ``(symbols, groups, width, chains)`` within each group.

    Returns the channel ``(groups, width, chains, streams)``, the residuals, the sums of their outer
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
    return np.stack(smooth, axis=-1), residual, rows.mT @ rows.conj(), freedom, error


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
