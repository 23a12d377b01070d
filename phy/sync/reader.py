"""Reads a single-carrier burst in two kernels: one finds its timing, and the other its symbols."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import complex64, complex128, float64, int64, uint64
from numpy.typing import NDArray

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.lanes import PAIRS, peek
from ...kernels.scalars import phasor, squared
from ..filters.interpolation import Frame, Interpolator
from ..filters.kernels import PULSE, filter_at
from .correlation import correlate, row_power
from .fourier import convolved_power
from .peaks import peak_of
from .receiver import POSTAMBLE_CONTRAST
from .tracking import ZOOM, gather, smooth, spread, turn_back, zoom_tables

# Timing is tried at this many places in each symbol, before the best is refined.
_TRIALS = 16
# Beyond noise, pilots may have this much error.
_PILOT_SLACK = 0.03


class Reading(NamedTuple):
    """A `Burst`'s payload and gains, the cycles a symbol that its phase rose by, and 1/SNR."""

    payload: Frame
    gains: NDArray[np.complex128]
    cycles: float
    noise: float


class Reader:
    """The receiver of one `BurstFormat`, which has ``step`` samples for each symbol.

    Args:
        known_at: The places of the ``known`` symbols. The first ``preamble`` follow one another,
            and so do half as many at the end.
        spacing: The distance between pilots, in symbols.
    """

    def __init__(
        self,
        matched: Interpolator,
        step: int,
        known: Frame,
        known_at: NDArray[np.int64],
        data_at: NDArray[np.int64],
        preamble: int,
        spacing: int,
    ) -> None:
        self._matched, self._step, self._data_at, self._spacing = matched, step, data_at, spacing
        self._known = known.conj(), known_at, preamble
        self._zoom = zoom_tables(known_at, preamble, spacing)
        _time.load()
        _read.load()

    def time(
        self, samples: Frame, offset: float, margin: int, drift: float
    ) -> tuple[Frame, float, float]:
        """The samples without their carrier ``offset``, and when preamble and postamble begin.

        The burst has ``margin`` samples on each side, which must cover a pulse's reach and the
        ``drift``: the symbols by which the postamble may be out of place.
        """
        x, pulse = self._matched.room(*samples.shape), self._matched.for_kernel(samples.shape[1])
        first, last = _time(samples, offset, margin, drift, self._step, *self._known, pulse, x)
        return x[: len(samples)], first, last

    def read(self, x: Frame, start: float, step: float, turned: float) -> Reading | None:
        """The symbols at ``start`` and every ``step`` on, unless the known ones are not as sent.

        The carrier that was taken out of ``x`` had ``turned`` so many cycles at ``start``.
        """
        width = x.shape[1]
        payload = np.empty((len(self._data_at), width), np.complex64)
        gains, pulse = np.empty(width, np.complex128), self._matched.for_kernel(width)
        layout = *self._known, self._data_at, self._spacing, self._zoom
        fits, cycles, noise = _read(x, start, step, turned, pulse, *layout, payload, gains)
        return Reading(payload, gains, cycles, noise) if fits else None


@routine
def _mix_down(samples: Any, offset: float, x: Any) -> None:
    turn, step = 1 + 0j, phasor(-2 * math.pi * offset)
    for row in range(len(samples)):
        for channel in range(x.shape[1]):
            at = uint64(row), uint64(channel)
            x[at] = samples[at] * np.complex64(turn)
        turn *= step
    for row in range(len(samples), len(x)):
        for channel in range(x.shape[1]):
            x[row, channel] = 0


@kernel(
    *(reads(complex64, 2), float64, int64, float64, int64),
    *(reads(complex64, 1), reads(int64, 1), int64, PULSE, writes(complex64, 2)),
)
def _time(
    samples: Any,
    offset: float,
    margin: int,
    drift: float,
    step: int,
    conjugates: Any,
    at: Any,
    preamble: int,
    pulse: Any,
    x: Any,
) -> tuple[float, float]:
    _mix_down(samples, offset, x)
    width, earlier, timing = x.shape[1], 0.0, 0.0
    filtered = np.empty((1 + PAIRS, width), np.complex64)
    for first, count, within in (0, preamble, 1.0), (len(at) - preamble // 2, preamble // 2, drift):
        near, side = margin + at[first] * step, math.ceil(within * step) + pulse[1]
        # The correlation and the matched filter commute, and this way round is far less work.
        rows = 2 * side + 1
        correlation = np.empty((rows + PAIRS, width), np.complex64)
        correlate(x, near - side, step, conjugates[first : first + count], rows, correlation)
        power = np.empty(math.ceil(2 * within * _TRIALS))
        for trial in range(len(power)):
            time = side + step * (trial / _TRIALS - within)
            filter_at(correlation[:rows], time, 0, pulse, filtered, 0)
            power[trial] = row_power(filtered, 0)
        earlier, timing = timing, near + step * (peak_of(power) / _TRIALS - within)
    return earlier, timing


@routine
def _mean(stripped: Any, mean: Any) -> float:
    """Each channel's mean. It returns their power."""
    power = 0.0
    for channel in range(len(mean)):
        total = 0j
        for row in range(len(stripped)):
            total += peek(stripped, row * len(mean) + channel)
        mean[channel] = total / len(stripped)
        power += squared(mean[channel])
    return power


@routine
def _combine(stripped: Any, gains: Any, scale: float, line: Any) -> None:
    for row in range(len(stripped)):
        total = 0j
        for channel in range(len(gains)):
            total += peek(stripped, row * len(gains) + channel) * peek(gains, channel).conjugate()
        line[row] = total * scale


@routine
def _is_coherent(ending: Any, mean: Any) -> bool:
    energy = 0.0
    for row in range(len(ending)):
        energy += row_power(ending, row)
    return _mean(ending, mean) * len(ending) ** 2 > POSTAMBLE_CONTRAST * energy  # type: ignore[no-any-return]


@routine
def _judge(line: Any, preamble: int) -> tuple[bool, float]:
    """Whether the pilots are as near to 1 as the preamble is, and the mean squared error of all."""
    pilots = len(line) - preamble - preamble // 2
    errors, of_pilots, of_preamble, bias = 0.0, 0.0, 0.0, 0j
    for n in range(len(line)):
        error = squared(line[n] - 1)
        errors += error
        if n < preamble:
            of_preamble, bias = of_preamble + error, bias + (line[n] - 1)
        elif n < preamble + pilots:
            of_pilots += error
    usual = max(of_preamble - squared(bias) / preamble, 0.0) / preamble
    # Noise alone passes this bound about once in a million bursts.
    return of_pilots <= pilots * (2 * usual + _PILOT_SLACK) + 20 * usual, errors / len(line)


@routine
def _pick(heard: Any, at: Any, turns: Any, factor: complex, out: Any) -> None:
    """``out = heard[at] · turns[at] · factor``."""
    width = heard.shape[1]
    for row in range(len(at)):
        symbol = peek(at, row)
        turn = np.complex64(peek(turns, symbol) * factor)
        for channel in range(width):
            out[uint64(row), uint64(channel)] = peek(heard, symbol * width + channel) * turn


@routine
def _strip(heard: Any, at: Any, conjugates: Any, stripped: Any) -> None:
    for row in range(len(at)):
        for channel in range(heard.shape[1]):
            stripped[row, channel] = np.complex128(heard[at[row], channel]) * conjugates[row]


@kernel(
    *(reads(complex64, 2), float64, float64, float64, PULSE),
    *(reads(complex64, 1), reads(int64, 1), int64, reads(int64, 1), int64, ZOOM),
    *(writes(complex64, 2), writes(complex128, 1)),
)
def _read(
    x: Any,
    start: float,
    step: float,
    turned: float,
    pulse: Any,
    conjugates: Any,
    at: Any,
    preamble: int,
    data_at: Any,
    spacing: int,
    zoom: Any,
    payload: Any,
    gains: Any,
) -> tuple[bool, float, float]:
    known, symbols, width = len(at), at[-1] + 1, x.shape[1]
    heard = np.empty((symbols + PAIRS, width), np.complex64)
    for symbol in range(symbols):
        filter_at(x, start + step * symbol, 0, pulse, heard, symbol)
    stripped = np.empty((known, width), np.complex128)
    _strip(heard, at, conjugates, stripped)
    if not _is_coherent(stripped[known - preamble // 2 :], gains):
        return False, 0.0, 0.0

    line, sums = np.empty(known, np.complex128), np.empty(known, np.complex128)
    bins, side, chirp, spectrum, roots = zoom
    work, spare = np.empty(len(roots), np.complex128), np.empty(len(roots), np.complex128)
    power, centres, turns = (
        np.empty(2 * side + 1),
        np.empty(known),
        np.empty(symbols, np.complex128),
    )
    _mean(stripped[:preamble], gains)
    _combine(stripped, gains, 1.0, line)
    spread(line, at, chirp, work)
    convolved_power(work, spare, spectrum, roots, power)
    cycles = (peak_of(power) - side) / bins
    count = gather(line, at, spacing, 2 * math.pi * cycles, sums, centres)
    smooth(sums[:count], work, spare)
    turn_back(work, centres[:count], 2 * math.pi * cycles, turns)

    for row in range(known):
        for channel in range(width):
            stripped[row, channel] *= turns[at[row]]
    _combine(stripped, gains, 1 / _mean(stripped, gains), line)
    fits, noise = _judge(line, preamble)
    origin = turns[0].conjugate() * phasor(2 * math.pi * turned)
    _pick(heard, data_at, turns, origin, payload)
    for channel in range(width):
        gains[channel] *= origin
    return fits, cycles, noise
