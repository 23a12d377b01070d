"""The single-carrier burst: what is sent, and how one that has been sighted is read."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..coding.scrambling import gold_sequence
from ..filters.interpolation import Frame, Interpolator, excerpt
from ..filters.pulses import Real, root_raised_cosine
from .detection import Detector, Sighting
from .receiver import MOST_CLOCK_ERROR, Burst

if TYPE_CHECKING:
    from .reader import Reader

MAX_BURST_SAMPLES = 1 << 24

# Symbols on each side of its centre that a pulse lasts.
_REACH = 12
# Beyond noise, a postamble may be this many symbols out of place.
_TIMING_SLACK = 0.4
_SEQUENCE = 0x2B5A_91C7


@dataclass(frozen=True)
class BurstFormat:
    """Silence, a preamble, the payload with pilots in it, and a postamble.

    The known symbols are QPSK, and all are shaped by a root-raised-cosine pulse. Bursts may be sent
    back to back, or one may be sent again and again from a cyclic buffer. Lengths are in symbols.

    Attributes:
        payload: The data symbols in each burst.
        preamble: Gives detection, timing and the carrier offset. The postamble has half as many
            symbols, and gives the clock offset.
        pilot_spacing: A pilot follows this many data symbols, to track the carrier's phase.
        lead_in: The silence before the preamble.
    """

    payload: int = 1024
    samples_per_symbol: int = 4
    roll_off: float = 0.35
    preamble: int = 128
    pilot_spacing: int = 32
    lead_in: int = 32

    def __post_init__(self) -> None:
        for key, least, most in (
            ("payload", 1, 1 << 20),
            ("samples_per_symbol", 2, 64),
            ("preamble", 64, 1 << 14),
            ("pilot_spacing", 1, 256),
            ("lead_in", _REACH, 1 << 20),
        ):
            value = getattr(self, key)
            if not (isinstance(value, int | np.integer) and least <= value <= most):
                raise ValueError(f"{key} is a whole number from {least} to {most:,}, not {value!r}")
        if not 0.1 <= self.roll_off <= 1:
            raise ValueError(f"roll_off is from 0.1 to 1, not {self.roll_off}")
        if self.length > MAX_BURST_SAMPLES:
            raise ValueError(
                f"payload = {self.payload} with samples_per_symbol = {self.samples_per_symbol} "
                f"makes bursts of {self.length:,} samples, but the limit is {MAX_BURST_SAMPLES:,}"
            )

    @property
    def length(self) -> int:
        """The samples of one burst, from its lead-in to the end of its last pulse."""
        return (self.lead_in + self._symbols + _REACH) * self.samples_per_symbol

    @property
    def start(self) -> int:
        """The sample at which the first symbol of the preamble peaks."""
        return self.lead_in * self.samples_per_symbol

    @property
    def span(self) -> int:
        """The samples from `start` to the peak of the last symbol."""
        return (self._symbols - 1) * self.samples_per_symbol

    def modulate(self, symbols: ArrayLike, beam: ArrayLike = 1.0) -> Frame:
        """The samples of bursts, `length` for each `payload` symbols, at the symbols' mean power.

        Args:
            symbols: ``(bursts × payload,)``, or ``(bursts × payload, channels)``.
            beam: Multiplies the known symbols: one number, or one for each channel.
        """
        data = np.asarray(symbols, np.complex64)
        if data.ndim not in (1, 2) or len(data) % self.payload:
            raise ValueError(
                f"symbols should be (bursts × {self.payload},) or (bursts × {self.payload}, "
                f"channels), but have shape {data.shape}"
            )
        width, step = math.prod(data.shape[1:]), self.samples_per_symbol
        bursts = np.zeros((len(data) // self.payload, self.length // step, width), np.complex64)
        sent = bursts[:, self.lead_in :]
        sent[:, self._known_at] = self._known[:, None] * np.asarray(beam)
        sent[:, self._data_at] = data.reshape(-1, self.payload, width)
        return self._shape(bursts.reshape(-1, width)).reshape(-1, *data.shape[1:])

    @cached_property
    def detector(self) -> Detector:
        waveform = self._shape(self._known[: self.preamble, None])[:, 0]
        return Detector(waveform, self.samples_per_symbol)

    def load(self) -> None:
        """Compile what reading takes, so that the first burst need not wait for it."""
        _ = self._reader

    def read(self, samples: Frame, sighting: Sighting) -> Burst | None:
        """The burst that was sighted, or None if its pilots or its postamble are not as sent."""
        step = self.samples_per_symbol
        x, margin, first, slip = self._timed(samples, sighting)
        if slip is None:
            return None
        start = first - (self.preamble - 1) / 2 * slip
        # The gains are those at the burst's start, where the carrier had turned so far.
        if not (found := self._reader.read(x, start, step + slip, sighting.offset * start)):
            return None
        return Burst(
            start=float(sighting.start - margin + start),
            offset=float(sighting.offset + found.cycles / step),
            clock_ppm=float(1e6 * slip / step),
            gains=found.gains,
            snr_db=-10 * math.log10(max(found.noise, 1e-15)),
            payload=found.payload,
        )

    def place(self, index: int) -> int:
        """The sample of a burst at which this symbol of its payload peaks."""
        symbol = self.preamble + index + min(index // self.pilot_spacing, self._pilots)
        return self.start + symbol * self.samples_per_symbol

    def follow(self, samples: Frame, sighting: Sighting, whole: bool) -> Frame:
        """The payload of a burst within which the beams change, or of the part that is here.

        Its pilots then tell nothing. Only a ``whole`` one has the postamble that tells the clock's
        error.
        """
        x, _, first, slip = self._timed(samples, sighting)
        slip = slip if whole and slip else 0.0
        symbols: NDArray[Any] = self._data_at - (self.preamble - 1) / 2
        times = first + slip * symbols + self.samples_per_symbol * self._data_at
        return self._matched.at(x, np.asarray(times, np.float64))

    def _timed(self, samples: Frame, sighting: Sighting) -> tuple[Frame, int, float, float | None]:
        """The burst without its carrier offset, the margin before it, and its preamble's timing.

        The last is the samples that each symbol slips by, or None if the postamble is out of place.
        """
        step, closing = self.samples_per_symbol, self.preamble // 2
        drift, closing_at = 1 + MOST_CLOCK_ERROR * self._symbols, (self._symbols - closing) * step
        margin = math.ceil((drift + _REACH + 2) * step)
        x = excerpt(samples, sighting.start - margin, sighting.start + self.span + margin)
        x, first, last = self._reader.time(x, sighting.offset, margin, drift)
        # Each is the timing of its sequence's middle.
        apart = self._symbols - (self.preamble + closing) / 2
        slip = float(last - first - closing_at) / apart
        fits = abs(slip) * apart <= step * (MOST_CLOCK_ERROR * apart + _TIMING_SLACK)
        return x, margin, first, slip if fits else None

    def _shape(self, symbols: Frame) -> Frame:
        step = self.samples_per_symbol
        return self._pulse.at(symbols, np.arange(len(symbols) * step) / step)

    @cached_property
    def _reader(self) -> "Reader":
        from .reader import Reader

        places = self._known_at, self._data_at, self.preamble, self.pilot_spacing + 1
        return Reader(self._matched, self.samples_per_symbol, self._known, *places)

    @cached_property
    def _pulse(self) -> Interpolator:
        return Interpolator(self._tapered, _REACH)

    @cached_property
    def _matched(self) -> Interpolator:
        step = self.samples_per_symbol
        return Interpolator(lambda lags: self._tapered(lags / step) / step, _REACH * step)

    def _tapered(self, times: Real) -> Real:
        """The pulse, faded out over its last two symbols so that it has no step."""
        fade = np.clip((_REACH - abs(times)) / 2, 0, 1)
        return root_raised_cosine(times, self.roll_off) * fade

    @property
    def _pilots(self) -> int:
        return (self.payload - 1) // self.pilot_spacing

    @property
    def _symbols(self) -> int:
        return self.preamble + self.payload + self._pilots + self.preamble // 2

    @cached_property
    def _data_at(self) -> NDArray[Any]:
        index = np.arange(self.payload)
        return self.preamble + index + index // self.pilot_spacing

    @cached_property
    def _known_at(self) -> NDArray[Any]:
        return np.setdiff1d(np.arange(self._symbols), self._data_at)

    @cached_property
    def _known(self) -> Frame:
        return known_symbols(len(self._known_at))


def known_symbols(count: int) -> Frame:
    """The QPSK sequence of preambles and pilots, which recordings depend on."""
    signs = 1 - 2 * gold_sequence(_SEQUENCE, 2 * count).astype(np.float32)
    return (signs * np.float32(math.sqrt(0.5))).view(np.complex64)
