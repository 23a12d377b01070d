"""The loop of an emulated bank of RF chains.

Only the oscillators' phases and the AGC depend on the vector before. They are followed one vector
at a time in double precision, and all else is done on whole tiles.
"""

import math
from typing import Any

import numpy as np
from numba import boolean, complex64, float32, float64, int64, uint64

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.draws import draw_noise, rotate
from ...kernels.lanes import LANES, clip, floats, floor, fma, load, peek, store, truncate
from ...kernels.tiles import read_tile, workspace, write_tile

# The largest float32 below a half.
_NEARLY_HALF = 0.5 - 2.0**-25


def scratch_for(chains: int) -> Any:
    """This thread's space for `impair`: a tile each for samples and spare, and two for noise."""
    return workspace(8 * (chains + 2))


@routine
def _oscillate(
    oscillator: Any, first: int, count: int, phase: float, kicks: Any, spare: Any
) -> Any:
    """The phase after ``count`` vectors from ``first`` on, and exp(j·angle) at each of them."""
    turn, phase_std, pull = oscillator
    for lane in range(count):
        if phase_std:  # A real part has half of the variance.
            phase = pull * phase + math.sqrt(2) * phase_std * peek(kicks, lane)
        half_turns = (turn * (first + lane) + phase) * (1 / math.pi)
        whole = np.floor(half_turns + 0.5)
        spare[0, uint64(lane)] = half_turns - whole
        spare[1, uint64(lane)] = 1 - 2 * (int(whole) & 1)
    word = truncate(clip(load(spare, 0), -0.5, _NEARLY_HALF) * 2.0**31) << 1
    return phase, rotate(load(spare, 1), word)


@routine
def _follow_level(samples: Any, count: int, rate: float, power: float, spare: Any) -> Any:
    """The AGC's power after ``count`` vectors, and its root at each of them."""
    if not rate:
        return power, floats(math.sqrt(power))
    for lane in range(count):
        now = np.float64(peek(samples, lane)) ** 2 + np.float64(peek(samples, LANES + lane)) ** 2
        # An overload of 12 dB, as when a beam first points at a receiver, acts at once.
        power = now if now > 16 * power else (1 - rate) * power + rate * now
        spare[0, uint64(lane)] = math.sqrt(power)
    return power, load(spare, 0)


@routine
def _times(value: Any, factor: Any) -> Any:
    (a, b), (c, d) = value, factor
    return fma(a, c, 0 - b * d), fma(a, d, b * c)


@routine
def _mix(value: Any, direct: Any, image: Any, offset: Any, level: Any) -> Any:
    """``direct · value + image · conj(value) + level · offset``."""
    a, b = value
    real = fma(b, image.imag - direct.imag, level * offset.real)
    imaginary = fma(a, direct.imag + image.imag, level * offset.imag)
    return fma(a, direct.real + image.real, real), fma(b, direct.real - image.real, imaginary)


@routine
def _convert(value: Any, limit: Any, half: float) -> Any:
    """A mid-rise converter with ``half`` levels on each side of zero; with none, a limiter."""
    if half:
        step = limit * (1 / half)
        converted = step * (clip(floor(value / step), -half, half - 1) + 0.5)
    else:
        converted = clip(value, 0 - limit, limit)
    return converted + value * 0  # Clipping must not hide a NaN.


@kernel(
    *(reads(complex64, 2), writes(complex64, 2), boolean, int64, float64),
    *(int64, float64, float64, float64, writes(float64, 1)),
    *(complex64, complex64, reads(complex64, 1)),
    *(float64, int64, float64, writes(float64, 1), writes(float32, 2)),
)
def impair(
    x: Any,
    out: Any,
    receiving: bool,
    key: int,
    noise_std: float,
    clock: int,
    turn: float,
    phase_std: float,
    pull: float,
    phases: Any,
    direct: complex,
    image: complex,
    offsets: Any,
    full_scale: float,
    bits: int,
    agc_rate: float,
    powers: Any,
    scratch: Any,
) -> None:
    """Pass ``x`` through the chains. ``phases`` and ``powers`` carry state to the next call.

    The noise of ``key`` has first a column for each oscillator if ``phase_std``, then one for each
    chain if ``noise_std``. ``offsets`` and ``full_scale`` are relative to √powers.
    """
    chains, half, size = x.shape[1], float((1 << bits) // 2), len(scratch) // 4
    tile, spare, noise = scratch, scratch[size:], scratch[2 * size :]
    kicked, oscillator = len(phases) if phase_std else 0, (turn, phase_std, pull)
    rotation = floats(1), floats(0)
    for at in range(0, len(x), LANES):
        count = min(LANES, len(x) - at)
        read_tile(x, at, len(x), tile, spare)
        draw_noise(key, clock + at, kicked + (chains if noise_std else 0), noise)
        for chain in range(chains):
            row = 2 * chain
            if chain < len(phases) and (turn or phase_std):
                phases[chain], rotation = _oscillate(
                    oscillator, clock + at, count, phases[chain], noise[row:], spare
                )
            if noise_std:
                for part in range(row, row + 2):
                    store(
                        tile, part, fma(load(noise, 2 * kicked + part), noise_std, load(tile, part))
                    )
            powers[chain], level = _follow_level(tile[row:], count, agc_rate, powers[chain], spare)
            value = load(tile, row), load(tile, row + 1)
            if receiving:
                value = _mix(_times(value, rotation), direct, image, offsets[chain], level)
            if full_scale < math.inf and (agc_rate or powers[chain] > 0):
                limit = level * full_scale
                value = _convert(value[0], limit, half), _convert(value[1], limit, half)
            if not receiving:
                value = _times(_mix(value, direct, image, offsets[chain], level), rotation)
            store(tile, row, value[0])
            store(tile, row + 1, value[1])
        write_tile(tile, 0, out, at, len(x), spare)
