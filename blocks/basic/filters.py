"""FIR filters, which treat every column alike."""

import math
from fractions import Fraction
from typing import Annotated, Any

import numpy as np

from ...phy.filters import design
from ...runtime import Block, Stream, param
from ...runtime.stream.frames import Array
from ...runtime.transport.wire import MAX_BYTES
from ..lengths import Length
from .numbers import Complex, FromArray, input_rate

Taps = Annotated[list[Complex] | None, FromArray]

_MOST_FACTOR = 4096
# An interpolator sends its output in frames of no more than this.
_FRAME_BYTES = MAX_BYTES // 16


class _Filter(Block):
    tail: bool = param(
        "When the input ends, go on sending until the filter is empty.", default=False
    )

    replayable = True
    # The filter gathers whole periods itself, so that it can use those vectors left at the end.
    inputs = (Stream("in", multiple=1),)
    outputs = (Stream("out", ratio="ratio"),)

    @property
    def factors(self) -> tuple[int, int]:
        """The interpolation before the taps, and the decimation after them."""
        raise NotImplementedError

    def impulse_response(self) -> Array:
        raise NotImplementedError

    @property
    def ratio(self) -> Fraction:
        return Fraction(*self.factors)

    def expected_length(self, arriving: Length) -> Length:
        return arriving._replace(vectors=arriving.vectors * float(self.ratio))

    def longest_frame(self, vectors: int, width: int) -> int:
        return math.ceil(min(vectors, self._most_at_once(width)) * self.ratio)

    def bytes_held(self, vectors: int, width: int) -> int:
        """The input that the taps still reach, twice while it is renewed, and the tail."""
        up, down = self.factors
        taps = len(self.impulse_response()) if self.formats else 0
        return 8 * width * (2 * (taps // up + down) + self.tail * (taps // up + taps // down))

    def _most_at_once(self, width: int) -> int:
        return math.ceil(_FRAME_BYTES / (8 * width * self.ratio))

    def preflight(self) -> None:
        self.impulse_response()

    def start(self) -> None:
        from ...phy.filters.polyphase import Polyphase

        width, taps = self.formats["in"].width, self.impulse_response()
        self._filter, self._taps = Polyphase(taps, width, *self.factors), len(taps)
        self._most = self._most_at_once(width)
        self._has_input = False

    def work(self, x: Array) -> None:
        self._has_input = True
        for first in range(0, len(x), self._most):
            self.emit("out", self._filter.push(x[first : first + self._most], self.buffer))

    def finish(self) -> None:
        if self._has_input:
            self.emit("out", self._filter.finish(self.tail))

    def result(self) -> dict[str, Any]:
        """How many ``taps`` it has."""
        return {"taps": self._taps}


class FirFilter(_Filter, name="fir_filter", batches=True):
    """Filters with given ``taps``, or with those that it designs for a ``cutoff``, and decimates.

    A designed filter has a gain of 1, and delays by (taps − 1)/2 input vectors.
    """

    taps: Taps = param(
        "The filter's impulse response. Give either this or `cutoff`.",
        default=None,
        min_length=1,
        max_length=design.MAX_TAPS,
    )
    decimation: int = param(
        "Keep one output vector out of this many.", default=1, ge=1, le=_MOST_FACTOR
    )
    response: design.Response = param("The kind of filter to design.", default="lowpass")
    cutoff: Annotated[float | tuple[float, float] | None, FromArray] = param(
        "The frequency at which the gain is ½. One number applies on both sides of 0 Hz. A band "
        "is given as [low, high], with signs.",
        default=None,
        unit="Hz",
    )
    transition: float | None = param(
        "The width of each transition band. By default, it is a fifth of the narrowest band.",
        default=None,
        unit="Hz",
        gt=0,
    )
    attenuation_db: float = param(
        "The attenuation in the stop band, in dB.", default=60.0, ge=20, le=140
    )

    @property
    def factors(self) -> tuple[int, int]:
        return 1, self.decimation

    def check(self) -> None:
        if self.taps is None and self.cutoff is None:
            raise ValueError("it needs taps, or a cutoff to design them for")
        designed = self.cutoff, self.transition, self.response, self.attenuation_db
        if self.taps is not None and designed != (None, None, "lowpass", 60):
            raise ValueError(
                "it has taps, so it cannot also design them: "
                "leave out cutoff, response, transition and attenuation_db"
            )

    def impulse_response(self) -> Array:
        if self.cutoff is None:
            return np.array(self.taps)
        rate = input_rate(self, "cutoff")
        try:
            return design.kaiser_taps(
                self.response, self.cutoff, rate, self.transition, self.attenuation_db
            )
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None

    def start(self) -> None:
        super().start()
        if self.cutoff is None:
            return
        rate = input_rate(self, "cutoff")
        band = np.ptp(self.cutoff) or 2 * np.max(self.cutoff)
        passed = band if self.response in ("lowpass", "bandpass") else rate - band
        if passed > rate / self.decimation:
            self.warn(
                f"it passes a band of {passed:g} Hz, but decimation = {self.decimation} leaves "
                f"{rate / self.decimation:g} samples a second, so its output is aliased"
            )


class Resampler(_Filter, name="resampler", batches=True):
    """Changes the sample rate by interpolation / decimation.

    Its own filter keeps 80% of the narrower band, and suppresses aliases and images by 80 dB.
    """

    interpolation: int = param(
        "The factor by which the sample rate is multiplied.", default=1, ge=1, le=1 << 30
    )
    decimation: int = param(
        "The factor by which the sample rate is divided.", default=1, ge=1, le=1 << 30
    )
    taps: Taps = param(
        "A filter to use in place of the block's own. It runs at the interpolated rate, and its "
        "gain should equal `interpolation`.",
        default=None,
        min_length=1,
        max_length=design.MAX_TAPS,
    )

    @property
    def factors(self) -> tuple[int, int]:
        common = 1 if self.taps else math.gcd(self.interpolation, self.decimation)
        return self.interpolation // common, self.decimation // common

    def check(self) -> None:
        if max(self.factors) > _MOST_FACTOR:
            raise ValueError(
                f"the ratio {self.factors[0]}/{self.factors[1]} has a term above {_MOST_FACTOR}; "
                "choose a simpler one, or resample in two stages"
            )

    def impulse_response(self) -> Array:
        return np.array(self.taps) if self.taps else design.resampling_taps(*self.factors)


class _RootRaisedCosine(_Filter):
    samples_per_symbol: int = param(
        "The number of samples in each symbol of the shaped stream.", default=4, ge=2, le=256
    )
    roll_off: float = param("The pulse's roll-off, or excess bandwidth.", default=0.35, ge=0, le=1)
    span: int = param("The pulse's length.", default=16, unit="symbols", ge=2, le=1000)

    def impulse_response(self) -> Array:
        return design.root_raised_cosine_taps(self.samples_per_symbol, self.roll_off, self.span)


class RrcShaper(_RootRaisedCosine, name="rrc_shaper", batches=True):
    """Turns symbols into root-raised-cosine pulses, with the same mean power."""

    @property
    def factors(self) -> tuple[int, int]:
        return self.samples_per_symbol, 1


class RrcMatchedFilter(_RootRaisedCosine, name="rrc_matched_filter", batches=True):
    """The filter that matches an ``rrc_shaper``. The two together delay by ``span`` symbols.

    It keeps the transmitter's timing. A ``burst_demodulator`` finds its own.
    """

    decimate: bool = param(
        "Send one vector for each symbol, rather than every sample.", default=True
    )

    @property
    def factors(self) -> tuple[int, int]:
        return 1, self.samples_per_symbol if self.decimate else 1

    def impulse_response(self) -> Array:
        return super().impulse_response() / self.samples_per_symbol
