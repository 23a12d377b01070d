"""The directions of a channel's paths, and their sum, compiled. Importing this loads numba."""

import math
from typing import Any

import numpy as np
from numba import boolean, complex128, float64, int64

from ...kernels.compiler import COMPILES, kernel, plain_kernel, reads, routine, writes
from ...kernels.lanes import LANES, PAIRS, double_fma, doubles, load, peek, store
from ...kernels.tiles import new_tile
from ..arrays import ArraySize, grid, plane_waves
from ..matrices import Complex, Real


def superpose(
    gains: Complex, ms: ArraySize, arrivals: Real, bs: ArraySize, departures: Real, out: Complex
) -> None:
    """Write Σ gain · a_MS · a_BS^H over each user's paths to ``out``, ``(users, N_MS, N_BS)``.

    ``gains`` is ``(users, paths)``, and the directions are `phase_steps`, ``(users, paths, 2)``.
    """
    if not COMPILES:
        out[...] = (gains[..., None] * plane_waves(ms, arrivals)).mT @ plane_waves(bs, -departures)
        return
    paths, half = gains.shape[1], (out.shape[2] + 1) // 2
    # The lanes hold a group of MS antennas, as real and imaginary parts.
    groups = -(-out.shape[1] // PAIRS)
    # One row of `heard` for each group and path, and two of `sums` for each group and antenna.
    room = new_tile(groups * (paths + 2 * half), np.float64)
    work = room[: groups * paths], room[groups * paths :], np.empty((10, paths))
    _superpose(gains, grid(ms)[1], arrivals, grid(bs)[1], departures, out, *work)


@plain_kernel(
    reads(float64, 3), reads(float64, 4), float64, boolean, reads(boolean, 1), writes(float64, 4)
)
def scatter(means: Any, shares: Any, scale: float, zenith: bool, planar: Any, steps: Any) -> None:
    """The `phase_steps` ``(BS | MS, clusters, paths, 2)`` of paths around their clusters' angles.

    ``means`` is ``(azimuth | elevation, BS | MS, clusters)``, for all users' clusters. A path's
    offset is the point of a Laplacian of this ``scale`` that has its signed share within it.
    """
    ends, clusters, paths, _ = steps.shape
    for end in range(ends):
        for cluster in range(clusters):
            for path in range(paths):
                across = up = 0.0
                for axis in range(1 + planar[end]):
                    share = shares[axis, end, cluster, path]
                    offset = math.copysign(scale * math.log1p(-abs(share)), share)
                    angle = means[axis, end, cluster] + offset
                    if axis == 0:
                        across = math.sin(angle)
                    else:
                        angle = math.pi / 2 - angle if zenith else angle
                        across, up = across * math.cos(angle), math.sin(angle)
                steps[end, cluster, path, 0] = math.pi * across
                steps[end, cluster, path, 1] = math.pi * up


@routine
def _turn(real: Any, imaginary: Any, by_real: Any, by_imaginary: Any) -> None:
    for path in range(len(real)):
        a, b = real[path], imaginary[path]
        real[path] = a * by_real[path] - b * by_imaginary[path]
        imaginary[path] = a * by_imaginary[path] + b * by_real[path]


@routine
def _begin(waves: Any, steps: Any, sign: float) -> None:
    """Set the factors from column to column and row to row. The row's start is set already."""
    for path in range(len(steps)):
        across, up = sign * steps[path, 0], sign * steps[path, 1]
        waves[4, path], waves[5, path] = math.cos(across), math.sin(across)
        waves[6, path], waves[7, path] = (math.cos(up), math.sin(up)) if up else (1.0, 0.0)


@routine
def _advance(waves: Any, antenna: int, columns: int) -> None:
    """Make rows 0 and 1 every path's value at this antenna, from those at the one before.

    Rows 2 and 3 are the values at the start of the array's present row. `_superpose` keeps those
    of the BS's first antenna in rows 8 and 9.
    """
    if antenna % columns:
        _turn(waves[0], waves[1], waves[4], waves[5])
        return
    if antenna:
        _turn(waves[2], waves[3], waves[6], waves[7])
    for path in range(waves.shape[1]):
        waves[0, path], waves[1, path] = waves[2, path], waves[3, path]


@kernel(
    *(reads(complex128, 2), int64, reads(float64, 3), int64, reads(float64, 3)),
    *(writes(complex128, 3), writes(float64, 2), writes(float64, 2), writes(float64, 2)),
)
def _superpose(
    gains: Any,
    ms_columns: int,
    arrivals: Any,
    bs_columns: int,
    departures: Any,
    out: Any,
    heard: Any,
    sums: Any,
    waves: Any,
) -> None:
    """Seen from its centre, the BS's second half responds as the conjugate of its first, mirrored.

    So the sums over the paths of what is ``heard`` times the cosines, and times the sines, give
    two antennas each.
    """
    (users, ms, bs), paths = out.shape, gains.shape[1]
    groups, half, scale = (ms + PAIRS - 1) // PAIRS, (bs + 1) // 2, 1 / math.sqrt(ms * bs)
    middle = (bs_columns - 1) / 2, (bs // bs_columns - 1) / 2
    for user in range(users):
        steps = departures[user]
        for path in range(paths):
            angle = steps[path, 0] * middle[0] + steps[path, 1] * middle[1]
            waves[8, path], waves[9, path] = cosine, sine = math.cos(angle), math.sin(angle)
            gain = gains[user, path] * complex(scale * cosine, -scale * sine)
            waves[2, path], waves[3, path] = gain.real, gain.imag
        _begin(waves, arrivals[user], 1.0)
        for antenna in range(ms):
            _advance(waves, antenna, ms_columns)
            first, lane = antenna // PAIRS * paths, 2 * (antenna % PAIRS)
            for path in range(paths):
                heard[first + path, lane], heard[first + path, lane + 1] = (
                    waves[0, path],
                    waves[1, path],
                )

        _begin(waves, steps, -1.0)
        for path in range(paths):
            waves[2, path], waves[3, path] = waves[8, path], waves[9, path]
        for antenna in range(half):
            _advance(waves, antenna, bs_columns)
            for group in range(groups):
                even = odd = doubles(0)
                for path in range(paths):
                    values = load(heard, group * paths + path)
                    even = double_fma(values, peek(waves, path), even)
                    odd = double_fma(values, peek(waves, paths + path), odd)
                store(sums, 2 * (group * half + antenna), even)
                store(sums, 2 * (group * half + antenna) + 1, odd)
        for lane in range(ms):
            row, first = out[user, lane], 2 * (lane // PAIRS * half * LANES + lane % PAIRS)
            for antenna in range(half):
                at = first + 2 * LANES * antenna
                a, b = peek(sums, at), peek(sums, at + 1)
                c, d = peek(sums, at + LANES), peek(sums, at + LANES + 1)
                row[antenna], row[bs - 1 - antenna] = complex(a - d, b + c), complex(a + d, b - c)
