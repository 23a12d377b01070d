"""One channel at the frequencies of a design, seen through whichever RF stages are known yet."""

from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..channels.multipath import Expansion, Multipath, Samples
from ..matrices import Complex, Real, adjoint

Picks = slice | NDArray[np.intp]
ALL = slice(None)


class Band(Protocol):
    """What a wideband scheme reads. ``shape`` is ``(frequencies, users, ms, bs)``."""

    shape: tuple[int, ...]

    def through(
        self, combiners: Complex | None = None, precoder: Complex | None = None, picks: Picks = ALL
    ) -> Samples:
        """W^H·H·F at the frequencies of these indices, without the stages that are None."""


class SampledBand:
    """A band that is given as an array."""

    def __init__(self, response: Samples) -> None:
        self._response, self.shape = response, response.shape

    def through(
        self, combiners: Complex | None = None, precoder: Complex | None = None, picks: Picks = ALL
    ) -> Samples:
        response = self._response[picks]
        if combiners is not None:
            response = adjoint(combiners) @ response
        return response if precoder is None else response @ precoder


class MultipathBand:
    """A band of one draw of a channel's paths, which is never formed whole unless that is asked.

    ``span_hz`` holds the lowest and highest offsets at which `expansion` will be evaluated.
    """

    def __init__(self, channel: Multipath, offsets_hz: Real, span_hz: Real | None = None) -> None:
        self.channel, self._offsets = channel, offsets_hz
        self._span = offsets_hz if span_hz is None else span_hz
        self.shape = (len(offsets_hz), *channel.shape)
        self._heard: tuple[Complex, Samples] | None = None

    def through(
        self, combiners: Complex | None = None, precoder: Complex | None = None, picks: Picks = ALL
    ) -> Samples:
        return self.expansion(combiners, precoder).at(self._offsets[picks])

    def expansion(self, combiners: Complex | None, precoder: Complex | None) -> Expansion:
        """W^H·H·F, for any offsets within the span."""
        terms = self._whole.terms
        if combiners is not None:
            if self._heard is None or self._heard[0] is not combiners:
                self._heard = combiners, adjoint(combiners).astype(terms.dtype)[:, None] @ terms
            terms = self._heard[1]
        if precoder is not None:
            flat = terms.reshape(-1, terms.shape[-1]) @ precoder.astype(terms.dtype)
            terms = flat.reshape(*terms.shape[:-1], -1)
        return self._whole._replace(terms=terms)

    @cached_property
    def _whole(self) -> Expansion:
        return self.channel.expand(self._span)


def spread(count: int, most: int) -> NDArray[np.intp]:
    """At most ``most`` of ``count`` indices, evenly apart."""
    taken = min(count, most)
    return ((np.arange(taken) + 0.5) * count / taken).astype(np.intp)
