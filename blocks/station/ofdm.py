"""Between resource elements and time samples."""

from fractions import Fraction

import numpy as np

from ...phy import ResourceGrid
from ...phy.ofdm.waveform import to_elements, to_samples, windowed
from ...phy.scipy_parts import scipy_part
from ...runtime import Frame, Stream, Tag, param
from ...runtime.stream.frames import Array
from ..lengths import Length
from ..on_grid import NeedsGrid
from .layout import DATA


class OfdmModulator(NeedsGrid, name="ofdm_modulator"):
    """Takes each symbol's resource elements through an IFFT, and adds the cyclic prefix.

    The samples have the mean power of the elements. Symbols of training never have the longer
    prefix, and do not count toward the half milliseconds in which it falls.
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
    outputs = (
        Stream(
            "out", ratio="_fixed", per_call=True, sample_rate="sample_rate_hz", carrier="carrier_hz"
        ),
    )

    @property
    def subcarriers(self) -> int:
        return self.grid.subcarriers

    @property
    def ratio(self) -> Fraction:
        return _samples_per_element(self.grid)

    @property
    def sample_rate_hz(self) -> float:
        return self.grid.sample_rate_hz

    @property
    def _fixed(self) -> Fraction | None:
        return None if self.grid.long_prefix else self.ratio

    def expected_length(self, arriving: Length) -> Length:
        return _scaled(arriving, self.ratio)

    def longest_frame(self, vectors: int, width: int) -> int:
        symbols = -(-vectors // self.subcarriers)
        lengths = self.grid.symbol_lengths
        return int(np.resize(lengths, min(self.burst or symbols, symbols)).sum())

    def start(self) -> None:
        _load_kernels()
        self._symbols = 0
        self._tail: Array | None = None

    def work(self, elements: Array) -> None:
        grid, frame = self.grid, self.frame
        step = self.burst * grid.subcarriers or len(elements)
        for start in range(0, len(elements), step):
            piece, first = elements[start : start + step], None
            if frame.step == DATA:
                first, self._symbols = self._symbols, self._symbols + len(piece) // grid.subcarriers
            if grid.window:
                samples, self._tail = windowed(grid, piece, first, self._tail)
            else:
                samples = to_samples(grid, piece, first)
            if grid.long_prefix:
                lengths = grid.lengths_from(first or 0, len(piece) // grid.subcarriers)
                taken = np.full(len(lengths), grid.subcarriers)
                self.emit("out", _with_marks(frame, start, taken, lengths, samples))
            else:
                self.emit("out", samples)


class OfdmDemodulator(NeedsGrid, name="ofdm_demodulator"):
    """Drops each symbol's prefix, and takes the rest through an FFT to its resource elements."""

    replayable = True
    inputs = (Stream("in", multiple="_lengths"),)
    outputs = (Stream("out", ratio="_fixed", per_call=True, sample_rate="_rate"),)

    @property
    def ratio(self) -> Fraction:
        return 1 / _samples_per_element(self.grid)

    @property
    def _lengths(self) -> tuple[int, ...]:
        return self.grid.symbol_lengths

    @property
    def _fixed(self) -> Fraction | None:
        return None if self.grid.long_prefix else self.ratio

    @property
    def _rate(self) -> float | None:
        return float(self.grid.sample_rate_hz * self.ratio) if self.grid.long_prefix else None

    def expected_length(self, arriving: Length) -> Length:
        return _scaled(arriving, self.ratio)

    def longest_frame(self, vectors: int, width: int) -> int:
        return -(-vectors // self.grid.symbol_samples) * self.grid.subcarriers

    def start(self) -> None:
        _load_kernels()
        self._symbols = 0

    def work(self, samples: Array) -> Array | Frame:
        grid, first = self.grid, self._symbols
        if grid.long_prefix and self.frame.step != DATA:
            raise ValueError("with long_prefix it takes only data, so take training out before it")
        elements = to_elements(grid, samples, first)
        self._symbols += len(elements) // grid.subcarriers
        if not grid.long_prefix:
            return elements
        lengths = grid.lengths_from(first, self._symbols - first)
        return _with_marks(
            self.frame, 0, lengths, np.full(len(lengths), grid.subcarriers), elements
        )


def _samples_per_element(grid: ResourceGrid) -> Fraction:
    return Fraction(sum(grid.symbol_lengths), len(grid.symbol_lengths) * grid.subcarriers)


def _with_marks(frame: Frame, start: int, taken: Array, given: Array, data: Array) -> Frame:
    """The output for symbols of unequal length from row ``start`` on, with each one's own tags."""
    before, after = (np.concatenate([[0], np.cumsum(each)]) for each in (taken, given))
    places = ((tag.offset - frame.offset - start, tag) for tag in frame.tags)
    tags = (
        Tag(int(np.interp(at, before, after)), *tag[1:])
        for at, tag in places
        if 0 <= at < before[-1]
    )
    return Frame(data, frame.epoch, frame.step, 0, tuple(tags))


def _scaled(length: Length, ratio: Fraction) -> Length:
    pilots = round(length.pilots_per_epoch * ratio)
    return length._replace(vectors=length.vectors * float(ratio), pilots_per_epoch=pilots)


def _load_kernels() -> None:
    """The precoder and the equalizers around these blocks have a matrix for each subcarrier."""
    from ...kernels.products import multiply

    multiply.load()
    scipy_part("fft")
