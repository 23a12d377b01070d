"""One channel at the frequencies of a design, seen through whichever RF stages are known yet."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..diagonalization import RESOLUTION
from ..matrices import Complex, Real, adjoint
from .multipath import Expansion, Multipath, Samples, phasors

Picks = slice | NDArray[np.intp]
ALL = slice(None)


class Band(Protocol):
    """What a wideband scheme reads. ``shape`` is ``(frequencies, users, ms, bs)``.

    Modes weaker than ``resolution`` times a user's strongest may be errors of its arithmetic.
    """

    shape: tuple[int, ...]
    resolution: float

    def through(
        self, combiners: Complex | None = None, precoder: Complex | None = None, picks: Picks = ALL
    ) -> Samples:
        """W^H·H·F at the frequencies of these indices, without the stages that are None."""

    def roughly(self, picks: Picks) -> Samples:
        """H, perhaps without squint: good for powers, but not for the phases across an array."""


class SampledBand:
    """A band that is given as an array."""

    resolution = RESOLUTION

    def __init__(self, response: Samples) -> None:
        self._response, self.shape = response, response.shape

    def through(
        self, combiners: Complex | None = None, precoder: Complex | None = None, picks: Picks = ALL
    ) -> Samples:
        response = self._response[picks]
        if combiners is not None:
            response = adjoint(combiners) @ response
        return response if precoder is None else response @ precoder

    def roughly(self, picks: Picks) -> Samples:
        return self._response[picks]


class MultipathBand:
    """A band of one draw of a channel's paths, which is never formed whole unless that is asked.

    ``span_hz`` holds the lowest and highest offsets at which `expansion` will be evaluated.
    """

    resolution = 1e-4  # Squint is interpolated across the band, with errors below this.

    def __init__(self, channel: Multipath, offsets_hz: Real, span_hz: Real | None = None) -> None:
        self.channel, self._offsets = channel, offsets_hz
        self._span = offsets_hz if span_hz is None else span_hz
        self.shape = (len(offsets_hz), *channel.shape)
        self._heard: tuple[Complex | None, Expansion] | None = None

    def through(
        self, combiners: Complex | None = None, precoder: Complex | None = None, picks: Picks = ALL
    ) -> Samples:
        """Each user's first path is at a delay of 0, so its timing changes no design."""
        offsets, first = self._offsets[picks], self.channel.delays.min(axis=-1)
        response = self.expansion(combiners, precoder).at(offsets)
        response *= phasors(2 * np.pi * offsets[:, None] * first, response.dtype)[..., None, None]
        return response

    def roughly(self, picks: Picks) -> Samples:
        return self.channel.without_squint().expand(self._span).at(self._offsets[picks])

    def expansion(self, combiners: Complex | None, precoder: Complex | None) -> Expansion:
        """W^H·H·F, for any offsets within the span. W^H·H is kept for the next call."""
        if self._heard is None or not np.array_equal(self._heard[0], combiners):  # type: ignore[arg-type]
            self._heard = combiners, self.channel.expand(self._span, combiners)
        heard = self._heard[1]
        if precoder is None:
            return heard
        flat = heard.terms.reshape(-1, len(precoder)) @ precoder.astype(heard.terms.dtype)
        return heard._replace(terms=flat.reshape(*heard.terms.shape[:-1], -1))


class MovingBand:
    """A `MultipathBand` at many times, which share the work of meeting the same RF stages."""

    def __init__(self, channel: Multipath, offsets_hz: Real, span_hz: Real) -> None:
        self._channel, self._offsets, self._span = channel, offsets_hz, span_hz
        # One tuple, so that neither an error nor another thread can part stages from expansions.
        self._latest: tuple[tuple[Any, Any], Callable[[float], Expansion]] | None = None

    def at(self, seconds: float) -> MultipathBand:
        return _Instant(self, seconds, self._channel.at(seconds), self._offsets, self._span)

    def expansion(
        self, seconds: float, combiners: Complex | None, precoder: Complex | None
    ) -> Expansion:
        """W^H·H·F at that time."""
        stages, latest = (combiners, precoder), self._latest
        if latest is None or not all(map(np.array_equal, latest[0], stages)):  # type: ignore[arg-type]
            self._latest = latest = stages, self._channel.expand_in_time(self._span, *stages)
        return latest[1](seconds)


class _Instant(MultipathBand):
    def __init__(
        self, whole: MovingBand, seconds: float, channel: Multipath, offsets_hz: Real, span_hz: Real
    ) -> None:
        super().__init__(channel, offsets_hz, span_hz)
        self._whole, self._seconds = whole, seconds

    def expansion(self, combiners: Complex | None, precoder: Complex | None) -> Expansion:
        return self._whole.expansion(self._seconds, combiners, precoder)


def spread(count: int, most: int) -> NDArray[np.intp]:
    """At most ``most`` of ``count`` indices, evenly apart."""
    taken = min(count, most)
    return ((np.arange(taken) + 0.5) * count / taken).astype(np.intp)
