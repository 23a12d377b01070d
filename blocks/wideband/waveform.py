"""Between resource elements and time samples."""

from fractions import Fraction

from ...phy.ofdm.waveform import to_elements, to_samples
from ...runtime import Stream, param
from ...runtime.stream.frames import Array
from ..extent import Length
from .grid import OnGrid


class OfdmModulator(OnGrid, name="ofdm_modulator"):
    """Takes each symbol's resource elements through an IFFT, and adds the cyclic prefix.

    The samples have the mean power of the elements.
    """

    carrier_hz: float | None = param("The stream's carrier.", default=None, unit="Hz", gt=0)
    burst: int = param(
        "The length of the longest frame to send. With 0, the input's frames are kept whole.",
        default=0,
        unit="symbols",
        ge=0,
    )

    replayable = True
    inputs = (Stream("in", multiple="subcarriers"),)
    outputs = (Stream("out", ratio="ratio", sample_rate="sample_rate_hz", carrier="carrier_hz"),)

    @property
    def subcarriers(self) -> int:
        return self.grid.subcarriers

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.symbol_samples, self.subcarriers)

    @property
    def sample_rate_hz(self) -> float:
        return self.grid.sample_rate_hz

    def expected_length(self, arriving: Length) -> Length:
        return _scaled(arriving, self.ratio)

    def longest_frame(self, vectors: int, width: int) -> int:
        symbols = -(-vectors // self.subcarriers)
        return min(self.burst or symbols, symbols) * self.symbol_samples

    def work(self, elements: Array) -> Array | None:
        step = self.burst * self.subcarriers or len(elements)
        if step >= len(elements):
            return to_samples(self.grid, elements)
        for first in range(0, len(elements), step):
            self.emit("out", to_samples(self.grid, elements[first : first + step]))
        return None


class OfdmDemodulator(OnGrid, name="ofdm_demodulator"):
    """Drops each symbol's prefix, and takes the rest through an FFT to its resource elements."""

    replayable = True
    inputs = (Stream("in", multiple="symbol_samples"),)
    outputs = (Stream("out", ratio="ratio"),)

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.grid.subcarriers, self.symbol_samples)

    def expected_length(self, arriving: Length) -> Length:
        return _scaled(arriving, self.ratio)

    def work(self, samples: Array) -> Array:
        return to_elements(self.grid, samples)


def _scaled(length: Length, ratio: Fraction) -> Length:
    pilots = round(length.pilots_per_epoch * ratio)
    return length._replace(vectors=length.vectors * float(ratio), pilots_per_epoch=pilots)
