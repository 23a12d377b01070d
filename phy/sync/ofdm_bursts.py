"""The OFDM burst: one slot, between a preamble and a postamble."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..filters.interpolation import SINC_REACH, Frame, band_limited, excerpt
from ..ofdm.grid import SLOT_SYMBOLS, ResourceGrid
from ..scipy_parts import scipy_part
from .bursts import known_symbols
from .detection import Detector, Sighting
from .receiver import MOST_CLOCK_ERROR, POSTAMBLE_CONTRAST, Burst

Complex = NDArray[np.complex128]

# The postamble's delay is tried at this many places in each sample, before the best is refined.
_TRIALS = 8
# A path counts if it stands this far above the noise's median, and is this near the strongest.
_PATH_CONTRAST, _WEAKEST_PATH = 12.0, 1e-3


@dataclass(frozen=True)
class OfdmBurstFormat:
    """Silence, a preamble, a slot of ``symbols``, and a postamble. Lengths are in samples.

    The preamble is a short OFDM symbol of about ``tones`` tones across the grid's band, after a
    cyclic prefix. The postamble is half as long, and has every second tone.
    """

    grid: ResourceGrid
    tones: int = 512
    lead_in: int = 64
    symbols: int = SLOT_SYMBOLS

    @property
    def payload(self) -> int:
        return self.symbols * self.grid.symbol_samples

    @property
    def start(self) -> int:
        """Where the preamble begins, after its prefix."""
        return self.lead_in + self.grid.prefix_samples

    @property
    def span(self) -> int:
        """The samples from `start` to the end of the postamble."""
        return self._closing_at + self._size // 2

    @property
    def length(self) -> int:
        """With room at the end for the channel's echoes."""
        return self.start + self.span + self.grid.prefix_samples + SINC_REACH

    def place(self, index: int) -> int:
        """The sample of a burst at which this sample of its payload lies."""
        return self.start + self._size + index

    def modulate(self, slot: Frame, beam: ArrayLike) -> Frame:
        """One burst, whose known parts have a mean power of 1 before ``beam`` multiplies them."""
        burst = np.zeros((self.length, slot.shape[1]), np.complex64)
        burst[self.start + self._size :][: self.payload] = slot
        prefix = self.grid.prefix_samples
        for at, body in zip((0, self._closing_at), self._bodies, strict=True):
            cyclic = body.take(np.arange(-prefix, len(body)))
            burst[self.lead_in + at :][: len(cyclic)] = np.outer(cyclic, np.asarray(beam))
        return burst

    @cached_property
    def detector(self) -> Detector:
        return Detector(self._bodies[0], round(1 / self.grid.occupancy))

    def load(self) -> None:
        """Compile what reading takes, so that the first burst need not wait for it."""
        from .peaks import summit

        summit.load()
        band_limited()

    def follow(self, samples: Frame, sighting: Sighting, whole: bool) -> Frame:
        """The payload of a burst within which the beams change, or of the part that is here.

        Only a ``whole`` one has the postamble that tells the clock's error.
        """
        if whole and (burst := self.read(samples, sighting)):
            return burst.payload
        x, _, start, _, _ = self._opened(samples, sighting)
        return self._resampled(x, start, 0.0, self._size, self.payload)

    def _opened(self, samples: Frame, sighting: Sighting) -> tuple[Frame, int, int, float, float]:
        """The burst without its carrier offset, the margin before it, its start, and that offset.

        The last is how far a clock's error may have moved its end.
        """
        drift = 1 + MOST_CLOCK_ERROR * self.span
        margin = self.grid.prefix_samples + SINC_REACH + math.ceil(drift)
        x = excerpt(samples, sighting.start - margin, sighting.start + self.span + margin)
        x = x * carrier(-sighting.offset, len(x))
        start, mean_path = self._window(x, margin)
        offset = self._offset_by_prefixes(x, mean_path + self._size)
        x *= carrier(-offset, len(x))
        return x, margin, start, offset, drift

    def read(self, samples: Frame, sighting: Sighting) -> Burst | None:
        """The burst that was sighted, or None if it does not end as a burst should.

        Its ``payload`` is the slot, timed so that the channel's paths lie within the prefix.
        """
        size = self._size
        x, margin, start, offset, drift = self._opened(samples, sighting)
        apart, slip = self._closing_at - size / 4, 0.0  # from one's middle to the other's
        for within in (drift, 0.5):  # The second time, the clock error no longer blurs the tones.
            opening, closing = (self._response(x, start, slip, which) for which in (0, 1))
            products = np.vecdot(opening[::2], closing)
            delay, agreement = self._delay(products, within)
            if abs(agreement) ** 2 <= POSTAMBLE_CONTRAST * np.vdot(products, products).real:
                return None
            slip += delay / apart
        rest = np.angle(agreement) / (2 * np.pi * apart)
        slot = self._resampled(x, start, slip, size, self.payload)
        coherence = float(abs(agreement) / np.linalg.norm(opening[::2]) / np.linalg.norm(closing))
        return Burst(
            start=float(sighting.start - margin + start),
            offset=float(sighting.offset + offset + rest),
            clock_ppm=float(1e6 * slip),
            gains=np.sqrt(np.mean(abs(opening) ** 2, axis=0)).astype(np.complex128),
            snr_db=10 * math.log10(coherence / max(1 - coherence, 1e-15)),
            payload=slot * carrier(-rest, len(slot)),
        )

    def _window(self, x: Frame, strongest: int) -> tuple[int, int]:
        """The timing that leaves the least power outside the prefix, and the mean path's."""
        fft = scipy_part("fft")
        size, prefix = self._size, self.grid.prefix_samples
        early = strongest - prefix // 2
        tapered = np.zeros((size, x.shape[1]), np.complex128)
        tapered[self._bins] = self._response(x, early, 0, 0) * np.hanning(len(self._bins))[:, None]
        profile = (abs(fft.ifft(tapered, axis=0)) ** 2).sum(axis=1)
        paths = np.arange(strongest - prefix, strongest + prefix + 1)
        power = profile[paths - early]
        least = max(_PATH_CONTRAST * np.median(profile), _WEAKEST_PATH * power.max())
        used = power >= min(least, power.max())
        paths, power = paths[used], power[used] / power[used].sum()
        starts = np.arange(strongest - prefix, strongest + 1)
        half = self.grid.echo_samples / 2
        outside = np.maximum(abs(paths - starts[:, None] - half) - half, 0)
        # Of timings that are equally good, that with the paths in the middle has the most to spare.
        cost = outside @ power + 1e-6 * abs(paths @ power - starts - half)
        return int(starts[cost.argmin()]), round(paths @ power)

    def _offset_by_prefixes(self, x: Frame, slot_at: int) -> float:
        """What is left of the carrier offset, from how each prefix differs from its original."""
        grid = self.grid
        symbols = x[slot_at : slot_at + self.payload].reshape(self.symbols, grid.symbol_samples, -1)
        turn = np.angle(np.vdot(symbols[:, : grid.prefix_samples], symbols[:, grid.size :]))
        # The inverses of their variances weigh this against the preamble's estimate, which is 0.
        own = 6 * self.symbols * grid.prefix_samples * grid.size**2
        return float(turn / (2 * np.pi * grid.size) * own / (own + self._size**3))

    def _delay(self, products: Complex, within: float) -> tuple[float, complex]:
        """The delay that best lines up the phases of the postamble's tones, and their sum then."""
        from .peaks import summit

        turns = 2j * np.pi * self._bins[::2] / self._size
        delays = np.arange(-within, within, 1 / _TRIALS)
        power = abs(np.exp(np.outer(delays, turns)) @ products) ** 2
        delay = delays[0] + summit(power) / _TRIALS
        return delay, np.exp(delay * turns) @ products

    def _response(self, x: Frame, start: int, slip: float, which: int) -> Complex:
        """The channel ``(tones, channels)`` at the preamble's tones (0) or the postamble's (1)."""
        fft = scipy_part("fft")
        every = 1 + which
        heard = self._resampled(x, start, slip, which * self._closing_at, self._size // every)
        tones = fft.fft(heard.astype(np.complex128), axis=0, norm="forward")
        return np.asarray(tones[self._bins[::every] // every] / self._values[which][:, None])

    def _resampled(self, x: Frame, start: int, slip: float, first: int, count: int) -> Frame:
        """Some of the samples that were sent, counted from the preamble's first."""
        sent = first + np.arange(count)
        return band_limited().at(x, start + sent + slip * (sent - self._size / 2))

    @cached_property
    def _size(self) -> int:
        fft = scipy_part("fft")
        least = max(self.tones / self.grid.occupancy, 4 * self.grid.prefix_samples)
        return 2 * int(fft.next_fast_len(math.ceil(least / 2), real=True))

    @property
    def _closing_at(self) -> int:
        return self._size + self.payload + self.grid.prefix_samples

    @cached_property
    def _bins(self) -> NDArray[Any]:
        """From an even one up, so that every second one is a bin of the postamble."""
        most = 2 * int(self._size * (self.grid.subcarriers - 2) / self.grid.size / 4)
        return np.arange(-most, most + 1)

    @cached_property
    def _values(self) -> list[Frame]:
        counts = len(self._bins), len(self._bins[::2])
        parts = np.split(known_symbols(sum(counts)), counts[:1])
        return [part / np.float32(math.sqrt(len(part))) for part in parts]

    @cached_property
    def _bodies(self) -> list[Complex]:
        bodies = []
        for every, values in enumerate(self._values, 1):
            spectrum = np.zeros(self._size // every, np.complex128)
            spectrum[self._bins[::every] // every] = values
            bodies.append(np.fft.ifft(spectrum, norm="forward"))
        return bodies


def carrier(cycles: float, count: int) -> NDArray[np.complex64]:
    """exp(j2π · cycles · n) as a column, from two short tables, since exponentials are slow."""
    steps = 2j * np.pi * cycles * np.arange(math.isqrt(count) + 1)
    product = np.outer(np.exp(steps * len(steps)), np.exp(steps))
    return product.reshape(-1, 1)[:count].astype(np.complex64)
