"""Finds and reads bursts in a stream of samples, from those samples alone."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..filters.interpolation import Frame
from .detection import Detector, Sighting

#: The largest offset between the two ends' sample clocks that a receiver allows for.
MOST_CLOCK_ERROR = 250e-6
#: How far a postamble's correlation must stand above that of other samples.
POSTAMBLE_CONTRAST = 8.0

# The preamble lengths that are searched at once.
_CELLS = 4
#: The preamble lengths that a receiver may need beyond a sample, before it has searched there.
SEARCH_LENGTHS = _CELLS + 3


@dataclass(frozen=True, eq=False)
class Burst:
    """A burst that was received.

    Attributes:
        start: When its preamble began, in samples from the first that the receiver got.
        offset: The carrier offset, in cycles a sample. Times the sample rate, it is in Hz.
        clock_ppm: How much faster the receiver's sample clock runs than the transmitter's.
        gains: ``(channels,)``: each channel's complex gain, with the carrier's phase at ``start``.
        snr_db: The known symbols' SNR, after the channels are combined.
        payload: ``(payload, channels)``: about ``gains`` times what was sent.
        missed: The bursts that would have fitted between the one before and this one.
    """

    start: float
    offset: float
    clock_ppm: float
    gains: NDArray[np.complex128]
    snr_db: float
    payload: Frame
    missed: int = 0

    @property
    def symbols(self) -> Frame:
        """``(payload,)``: the channels combined in maximum ratio, at the scale that was sent."""
        weights = self.gains.conj() / np.vdot(self.gains, self.gains).real
        return np.asarray(self.payload @ weights, np.complex64)


class Format(Protocol):
    """A kind of burst. Its preamble begins ``start`` samples into its ``length``.

    If it has a method ``load``, a receiver calls that once, so that it can compile its kernels.
    """

    @property
    def length(self) -> int: ...
    @property
    def start(self) -> int: ...
    @property
    def span(self) -> int: ...
    @property
    def detector(self) -> Detector: ...

    def read(self, samples: Frame, sighting: Sighting) -> Burst | None: ...


class BurstReceiver:
    """Takes a stream in pieces of any length, which do not affect what it finds.

    Attributes:
        taken: The samples that it has been given.
        damaged: The preambles whose burst did not go on as it should, or was cut short.
    """

    def __init__(self, format: Format) -> None:
        from .backlog import Backlog

        if load := getattr(format, "load", None):
            load()
        format.detector.load(_CELLS)
        self.taken = self.damaged = 0
        self._format = format
        cell = format.detector.length
        # What a burst's reader may look at, before its preamble and after its end.
        self._margin = cell + math.ceil(MOST_CLOCK_ERROR * format.length)
        self._held = Backlog()
        self._cursor = -cell // 32  # the first samples of a preamble may be missing
        self._sighted: Sighting | None = None
        self._previous: float | None = None

    @property
    def searched(self) -> int:
        """Every burst that starts before this sample has been given."""
        return self._sighted.start if self._sighted else self._cursor

    def push(self, samples: ArrayLike) -> list[Burst]:
        """The bursts that these samples complete: ``(samples,)`` or ``(samples, channels)``."""
        piece = np.asarray(samples, np.complex64)
        piece = piece[:, None] if piece.ndim == 1 else piece
        self._held.append(piece)
        self.taken += len(piece)
        return self._advance(ended=False)

    def finish(self) -> list[Burst]:
        """The bursts in the samples that are left, now that no more will come."""
        return self._advance(ended=True)

    def _advance(self, ended: bool) -> list[Burst]:
        bursts, cell = [], self._format.detector.length
        while self.taken:
            if sighted := self._sighted:
                if not ended and self.taken < sighted.start + self._format.span + self._margin:
                    break
                if burst := self._read(sighted):
                    bursts.append(burst)
            elif self.taken > self._cursor + (0 if ended else _CELLS + 2) * cell:
                self._search()
            else:
                break
        return bursts

    def _search(self) -> None:
        detector = self._format.detector
        held, first = self._held.since(self._cursor - self._margin)
        if found := next(detector.search(held, self._cursor - first, _CELLS), None):
            self._sighted = Sighting(found.start + first, found.offset)
        else:
            self._cursor += _CELLS * detector.length

    def _read(self, sighted: Sighting) -> Burst | None:
        layout, (held, first) = self._format, self._held.since(sighted.start - self._margin)
        self._sighted, self._cursor = None, sighted.start + layout.detector.length // 2
        is_whole = sighted.start + layout.span * (1 - MOST_CLOCK_ERROR) <= self.taken
        local = Sighting(sighted.start - first, sighted.offset)
        if not (burst := layout.read(held, local) if is_whole else None):
            self.damaged += 1
            return None
        self._cursor = sighted.start + layout.span - self._margin
        start = burst.start + first
        since = layout.length if self._previous is None else start - self._previous
        self._previous = start
        return replace(burst, start=start, missed=max(round(since / layout.length) - 1, 0))


def find_bursts(samples: ArrayLike, format: Format) -> list[Burst]:
    """Every whole burst in one capture, ``(samples,)`` or ``(samples, channels)``."""
    receiver = BurstReceiver(format)
    return receiver.push(samples) + receiver.finish()
