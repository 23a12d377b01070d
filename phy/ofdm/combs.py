"""The pilots of all users as one MS sees them, sorted by the channel that they measure.

A group is a run of subcarriers within one subband. In it, stream s of every user takes the same
subcarriers, which are called a comb. No two combs share an unknown, so each is a small problem of
its own. Narrower groups are padded with zeros, so that all can be solved in one batch.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .grid import SLOT_SYMBOLS, ResourceGrid
from .waveform import Frame

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]


class Evidence(NamedTuple):
    """A part of some power, and the standard deviation that chance alone gives that estimate."""

    share: float
    deviation: float


class Combs:
    """Arrays here begin with ``(groups, streams)``, and have this MS as their first user.

    Args:
        starts: The first subcarrier of each group.
        sent: The pilot symbols, ``(pilot symbols, subcarriers, users, streams)``.

    Attributes:
        sequences: Each user's pilots over this MS's, ``(groups, streams, pilots, users)``. The
            pilots of a comb go by frequency first, and then by symbol.
        present: Which of those pilots are not padding, ``(groups, streams, pilots)``.
        polynomials: Orthogonal in each group and of unit power, ``(subcarriers, orders)``.
    """

    def __init__(
        self, grid: ResourceGrid, starts: NDArray[np.intp], sent: Frame, user: int
    ) -> None:
        self.grid, self.starts = grid, starts
        self.widths = np.diff(starts, append=grid.subcarriers)
        self.group_of = np.repeat(np.arange(len(starts)), self.widths)
        widest, streams = int(self.widths.max()), sent.shape[-1]
        places = np.arange(streams)[:, None] + np.arange(0, widest, streams)
        inside = places < self.widths[:, None, None]
        symbols = grid.subcarriers * np.arange(len(sent))[:, None]
        elements = ((starts[:, None, None] + places) * inside)[:, :, None] + symbols
        self._elements = elements.reshape(len(starts), streams, -1)
        self.present = np.tile(inside, len(sent))
        #: The pilot symbol that each of a comb's pilots lies in, counted among the pilot symbols.
        self.symbol_of = np.repeat(np.arange(len(sent)), places.shape[1])

        pilots = np.roll(sent.sum(axis=-1), -user, axis=-1)
        self.sequences: Frame = self.gather(pilots * pilots[..., :1].conj() / streams)
        cycles = widest * grid.prefix_samples / grid.size
        most = min(2 + math.ceil(2 * cycles), places.shape[1])
        self.polynomials = np.zeros((grid.subcarriers, most))
        for width in np.unique(self.widths):
            orders = min(most, width)
            basis = np.linalg.qr(np.vander(np.linspace(-1, 1, width), orders, increasing=True)).Q
            runs = starts[self.widths == width, None] + np.arange(width)
            self.polynomials[runs, :orders] = basis * math.sqrt(width)

    def gather(self, values: NDArray[Any]) -> NDArray[Any]:
        """From ``(pilot symbols, subcarriers, n)`` to ``(groups, streams, pilots, n)``."""
        found: NDArray[Any] = values.reshape(-1, values.shape[-1]).take(self._elements, axis=0)
        return found if self.present.all() else found * self.present[..., None]

    @cached_property
    def at_pilots(self) -> Real:
        """The polynomials, ``(groups, streams, pilots, orders)``."""
        return self.gather(np.tile(self.polynomials, (self.grid.pilot_symbols, 1, 1)))

    @cached_property
    def patterns(self) -> Frame:
        """What each term adds to the pilots, ``(pilots, users, orders, streams, groups)``."""
        each = self.sequences[..., None] * self.at_pilots[..., None, :]
        return np.ascontiguousarray(each.transpose(2, 3, 4, 1, 0), "F")


class Screen:
    """Tells from the residual of an MS's fit of its own channel whether a joint fit would pay.

    The residual is correlated with what interference or motion would leave in it, which costs far
    less than fitting them.

    Args:
        orders: How many polynomials that fit took out of each group.
    """

    def __init__(self, combs: Combs, orders: NDArray[np.intp]) -> None:
        self._combs = combs
        used = np.arange(combs.at_pilots.shape[-1]) < orders[:, None]
        fitted = combs.at_pilots * used[:, None, None]
        inverse = np.linalg.pinv(fitted)
        freedom = np.maximum(combs.present.sum(axis=-1) - orders[:, None], 1).ravel()
        # A precoder that nulls a user in the middle of a subband leaks most into order 1.
        smooth = combs.at_pilots[..., :2]
        leaks = combs.sequences[..., 1:, None] * smooth[..., None, :]
        times = combs.grid.pilot_rows - combs.grid.pilot_rows.mean()
        drift = smooth[..., :1] * times[combs.symbol_of, None] / SLOT_SYMBOLS
        probes, moments = [], []
        for patterns in (leaks.reshape(*leaks.shape[:3], -1), drift):
            left = patterns - fitted @ (inverse @ patterns)
            gram = left.conj().mT @ left
            # For a white residual of unit power: the mean and variance of the matched power.
            mean = np.einsum("gsii->gs", gram).real.ravel()
            variance = (abs(gram) ** 2).sum(axis=(2, 3)).ravel() - mean**2 / freedom
            variance = np.maximum(variance, 0)
            # What the mean gains if all of the residual is made of these patterns.
            gain = variance * freedom / np.maximum(mean, 1e-30)
            probes.append(left.conj().mT)
            moments.append((mean, variance, gain))
        self._probes = np.ascontiguousarray(np.concatenate(probes, axis=2), np.complex64)
        self._moments, self._freedom = moments, freedom

    def __call__(self, residual: Complex) -> tuple[Evidence, Evidence]:
        """The interference and the motion in ``residual``, which is as in `pilots.OwnFit`."""
        rest = self._combs.gather(residual.astype(np.complex64))
        flat = rest.reshape(len(self._freedom), -1)
        powers = np.vecdot(flat, flat).real / self._freedom
        matched = self._probes @ rest
        found = []
        parts = matched[:, :, :-1], matched[:, :, -1]
        for part, (mean, variance, gain) in zip(parts, self._moments, strict=True):
            excess = float(np.vdot(part, part).real) - powers @ mean
            scale = float(powers @ gain)
            deviation = math.sqrt(powers**2 @ variance / rest.shape[-1])
            found.append(
                Evidence(excess / scale, deviation / scale) if scale > 0 else Evidence(0, 1)
            )
        return found[0], found[1]
