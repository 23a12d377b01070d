"""The kernel that picks the best beams of a codebook for each channel."""

import math
from typing import Any

from numba import boolean, complex64, complex128, float32, float64, int64

from ...kernels.compiler import COMPILES, plain_kernel, reads, routine, writes
from ...kernels.lanes import LANES, floats, fma, load, peek, sqrt, store, total
from ...kernels.scalars import squared

# For each antenna, a generous bound on a float32 1-norm's error, relative to the best beam's.
_SCREENING_ERROR = 1e-5
# If the best beam's 1-norm lies between these, no square that matters has left float32's range.
_SCREENING_RANGE = 1e-10, 1e15


@routine
def _screen(channel: Any, beams: Any, tile: Any, norms: Any) -> None:
    """The 1-norms of what the beams hear, in float32, which is several times quicker."""
    antennas, columns = channel.shape
    for beam in range(antennas + 1):
        store(tile, 2 * antennas + beam, floats(0))
    for first in range(0, columns, LANES):
        width = min(LANES, columns - first)
        for antenna in range(antennas):
            if width == LANES:  # A loop of a known length becomes vector instructions.
                for lane in range(LANES):
                    value = peek(channel, antenna * columns + first + lane)
                    tile[2 * antenna, lane], tile[2 * antenna + 1, lane] = value.real, value.imag
            else:
                for lane in range(LANES):
                    value = channel[antenna, first + lane] if lane < width else 0j
                    tile[2 * antenna, lane], tile[2 * antenna + 1, lane] = value.real, value.imag
        # Two beams at a time, so that the processor has enough independent sums to work on.
        for beam in range(0, antennas, 2):
            a = b = c = d = floats(0)
            for antenna in range(antennas):
                x, y = load(tile, 2 * antenna), load(tile, 2 * antenna + 1)
                one = peek(beams, beam * antennas + antenna)
                two = peek(beams, (beam + 1) * antennas + antenna)
                a, b = fma(y, one.imag, fma(x, one.real, a)), fma(x, -one.imag, fma(y, one.real, b))
                c, d = fma(y, two.imag, fma(x, two.real, c)), fma(x, -two.imag, fma(y, two.real, d))
            at = 2 * antennas + beam
            store(tile, at, load(tile, at) + sqrt(fma(a, a, b * b)))
            store(tile, at + 1, load(tile, at + 1) + sqrt(fma(c, c, d * d)))
    for beam in range(antennas):
        norms[beam] = total(load(tile, 2 * antennas + beam))


@routine
def _hear(channel: Any, beam: Any, heard: Any) -> None:
    """beam^H·H."""
    antennas, columns = channel.shape
    for at in range(columns):
        heard[at] = 0.0
    for first in range(0, antennas, 2):
        second = min(first + 1, antennas - 1)
        a, b = beam[first].conjugate(), beam[second].conjugate() if second > first else 0j
        for at in range(columns):
            heard[at] += a * channel[first, at] + b * channel[second, at]


@plain_kernel(
    *(reads(complex128, 3), reads(complex128, 2), reads(complex64, 2), reads(boolean, 1)),
    *(writes(float32, 2), writes(float64, 2), writes(complex128, 2)),
    *(writes(int64, 2), writes(complex128, 3)),
)
def rank_beams(
    channels: Any,
    beams: Any,
    rough_beams: Any,
    repeats: Any,
    tile: Any,
    norms: Any,
    heard: Any,
    best: Any,
    out: Any,
) -> None:
    """Each channel's ``best`` rows of ``beams``, by the 1-norm of what they hear, and what that is.

    A beam is worked out in float64 unless float32 shows it to be surely behind enough others.
    ``rough_beams`` has a spare last row.
    """
    count, antennas, columns = channels.shape
    chains, rough, exact = best.shape[1], norms[0], norms[1]
    for index in range(count):
        top = 0.0
        if COMPILES:
            _screen(channels[index], rough_beams, tile, rough)
            for beam in range(antennas):
                top = max(top, rough[beam]) if rough[beam] < math.inf else math.inf
        screened = _SCREENING_RANGE[0] < top < _SCREENING_RANGE[1]
        margin = _SCREENING_ERROR * antennas * top
        for beam in range(antennas):
            ahead = 0
            for other in range(antennas if screened else 0):
                ahead += not repeats[other] and (
                    repeats[beam] or rough[other] > rough[beam] + margin
                )
            exact[beam] = -2.0
            if ahead < chains:
                _hear(channels[index], beams[beam], heard[beam])
                norm = 0.0
                for at in range(columns):
                    norm += math.sqrt(squared(heard[beam, at]))
                exact[beam] = -1.0 if repeats[beam] else norm
        for chain in range(chains):
            chosen = 0
            for beam in range(antennas):
                chosen = beam if exact[beam] > exact[chosen] else chosen
            best[index, chain], exact[chosen] = chosen, -2.0
            for at in range(columns):
                out[index, chain, at] = heard[chosen, at]
