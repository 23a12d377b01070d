"""The compiled steps of a design and of its rating. Importing this loads numba.

On matrices as small as a user's, NumPy and LAPACK spend far longer on each call than on its
arithmetic. Each kernel here takes a whole stack, and treats its matrices one by one, so that no
result depends on what else is in the stack. A kernel's arguments are its inputs, room to work in,
and its outputs, in that order.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import boolean, complex64, complex128, float32, float64, int64

from ..kernels.compiler import kernel, reads, routine, writes
from ..kernels.lanes import LANES, floats, fma, load, peek, sqrt, store, total
from ..kernels.scalars import squared

# Two vectors count as orthogonal if the cosine between them is below this.
_ORTHOGONAL = 1e-15
_MOST_SWEEPS = 40
# Below this, products of two numbers begin to lose digits to underflow.
_TINY = 1e-290

# Abramowitz and Stegun's 4.4.47 gives the arctangent on [0, 1], with half this error at most.
_ARCTANGENT, _ARCTANGENT_ERROR = (0.9998660, -0.3302995, 0.1801410, -0.0851330, 0.0208351), 3e-5

# For each antenna, a generous bound on a float32 1-norm's error, relative to the best beam's.
_SCREENING_ERROR = 1e-5
# If the best beam's 1-norm lies between these, no square that matters has left float32's range.
_SCREENING_RANGE = 1e-10, 1e15
_COMPILED = not numba.config.DISABLE_JIT


def plain_kernel(*signature: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare a kernel that Python can run by itself, slowly, where numba is switched off."""
    return kernel(*signature) if _COMPILED else lambda function: function


@routine
def _inner(rows: Any, first: int, second: int, length: int) -> Any:
    """The inner product of the starts of two rows, of which the first is conjugated."""
    product = 0j
    for at in range(length):
        product += rows[first, at].conjugate() * rows[second, at]
    return product


@routine
def _orthogonalize(rows: Any, length: int, powers: Any) -> None:
    """An SVD by Jacobi's one-sided method, which is accurate for small singular values too.

    The first ``length`` entries of row j come as column j of a matrix A. They leave as column j of
    A·V = U·Σ, and the rest of the row as column j of V. ``powers`` is Σ², falling.
    """
    count = len(rows)
    for row in range(count):
        for at in range(count):
            rows[row, length + at] = 1.0 if at == row else 0.0
        powers[row] = _inner(rows, row, row, length).real
    for _ in range(_MOST_SWEEPS):
        settled = True
        for first in range(count):
            for second in range(first + 1, count):
                overlap = _inner(rows, first, second, length)
                size, gap = abs(overlap), 0.5 * (powers[first] - powers[second])
                least = _ORTHOGONAL * math.sqrt(powers[first]) * math.sqrt(powers[second])
                if size > least + _TINY:
                    tangent = overlap * (1.0 / (abs(gap) + math.hypot(gap, size)))
                    cosine = 1.0 / math.sqrt(1.0 + squared(tangent))
                    keep, turn = complex(cosine), tangent * cosine
                elif gap < 0.0:
                    keep, turn = 1 + 0j, 0j
                else:
                    continue
                if gap < 0.0:  # The stronger one goes first.
                    keep, turn = turn.conjugate(), keep
                settled = False
                powers[first] = powers[second] = 0.0
                for at in range(length + count):
                    a, b = rows[first, at], rows[second, at]
                    a, b = keep.conjugate() * a + turn.conjugate() * b, keep * b - turn * a
                    rows[first, at], rows[second, at] = a, b
                    if at < length:
                        powers[first] += squared(a)
                        powers[second] += squared(b)
        if settled:
            break


@plain_kernel(
    reads(complex128, 3), float64, writes(complex128, 2), writes(float64, 1), writes(complex128, 3)
)
def whiten(beams: Any, least: float, rows: Any, powers: Any, out: Any) -> bool:
    """V·Σ⁻¹ of each matrix, with zeros for the singular values that do not exceed ``least``.

    It returns False at the first matrix whose Σ² is not finite.
    """
    count, length, columns = beams.shape
    for index in range(count):
        for column in range(columns):
            for at in range(length):
                rows[column, at] = beams[index, at, column]
        _orthogonalize(rows, length, powers)
        for column in range(columns):
            if not math.isfinite(powers[column]):
                return False
            value = math.sqrt(powers[column])
            scale = 0.0 if value <= least else 1.0 / value
            for at in range(columns):
                out[index, at, column] = rows[column, length + at] * scale
    return True


@plain_kernel(float64, float64, writes(complex128, 4), writes(float64, 3))
def normalize_rows(floor: float, resolution: float, rows: Any, norms: Any) -> None:
    """Scale the ``rows`` ``(draws, K, outputs, inputs)`` to unit norm, or to zero if they are weak.

    A row is weak below ``floor`` times its draw's strongest, or ``resolution`` times its user's
    first.
    """
    draws, users, outputs, inputs = rows.shape
    for draw in range(draws):
        largest = 0.0
        for user in range(users):
            for row in range(outputs):
                norms[draw, user, row] = math.sqrt(_inner(rows[draw, user], row, row, inputs).real)
                largest = max(largest, norms[draw, user, row])
        for user in range(users):
            least = max(floor * largest, resolution * norms[draw, user, 0])
            for row in range(outputs):
                norm = norms[draw, user, row]
                norms[draw, user, row], scale = (norm, 1.0 / norm) if norm > least else (0.0, 0.0)
                for at in range(inputs):
                    rows[draw, user, row, at] *= scale


@plain_kernel(
    *(reads(complex128, 3), reads(float64, 3), float64, float64),
    *(writes(complex128, 2), writes(complex128, 2), writes(float64, 1)),
    *(writes(complex128, 3), writes(complex128, 4), writes(float64, 3), writes(boolean, 1)),
)
def modes_from_inverse(
    inverse: Any,
    norms: Any,
    largest: float,
    weakest: float,
    root: Any,
    rows: Any,
    powers: Any,
    mixture: Any,
    vectors: Any,
    gains: Any,
    trusted: Any,
) -> None:
    """The part of `diagonalization._from_gram` that follows the inverse. Outputs come as zeros.

    With L·L^H for a user's own block of the inverse, its modes are the SVD of L⁻¹·diag(norms).
    """
    draws, users, outputs, streams = vectors.shape
    for draw in range(draws):
        whole = inverse[draw]
        trusted[draw] = True
        for user in range(users):
            first = user * outputs
            # ``root`` is L, but with the reciprocals of its diagonal.
            for row in range(outputs):
                for column in range(row + 1):
                    # The mean of the two triangles has errors that cancel in what follows.
                    value = whole[first + column, first + row].conjugate()
                    value = 0.5 * (value + whole[first + row, first + column])
                    value -= _inner(root, column, row, column)
                    if column < row:
                        root[row, column] = value * root[column, column]
                    elif value.real > 0.0 and abs(whole[first + row, first + row]) < largest:
                        root[row, row] = 1.0 / math.sqrt(value.real)
                    else:
                        trusted[draw] = False
            if not trusted[draw]:
                break
            for column in range(outputs):
                for row in range(outputs):
                    value = complex(norms[draw, user, row] if row == column else 0.0)
                    for at in range(column, row):
                        value -= root[row, at] * rows[column, at]
                    rows[column, row] = value * root[row, row]
            _orthogonalize(rows, outputs, powers)
            for mode in range(streams):
                for at in range(outputs):
                    vectors[draw, user, at, mode] = rows[mode, outputs + at]
                if not powers[mode] > weakest * powers[0]:
                    continue
                gains[draw, user, mode] = gain = math.sqrt(powers[mode])
                for row in range(outputs - 1, -1, -1):
                    value = rows[mode, row] * (1.0 / gain)
                    for at in range(row + 1, outputs):
                        value -= root[at, row].conjugate() * rows[mode, at]
                    rows[mode, row] = value = value * root[row, row]
                    for at in range(len(whole)):
                        mixture[draw, at, user * streams + mode] += whole[at, first + row] * value


@plain_kernel(
    *(reads(complex128, 3), int64, float64, writes(complex128, 2), writes(complex128, 2)),
    *(writes(float64, 1), writes(complex128, 3), writes(float64, 2), writes(float64, 1)),
)
def equalize(
    received: Any,
    users: int,
    amplitude: float,
    root: Any,
    rows: Any,
    powers: Any,
    equalizers: Any,
    sinr: Any,
    rates: Any,
) -> None:
    """Each user's unbiased MMSE equalizer times ``amplitude``, its SINRs, and its rate in bits.

    ``received`` is ``(draws·K, N_S, K·N_S)``, what a user hears of every stream in unit white
    noise. The paper's covariance is never formed: at high SNR its noise term is lost in the
    rounding of its interference term.
    """
    count, streams, columns = received.shape
    for index in range(count):
        own = index % users * streams
        # With the user's own columns given over to the unit noise, the rows are a square root of
        # the covariance. Making them orthonormal leaves the whitening matrix in those columns,
        # and whitens the signal, which is carried along after them.
        for row in range(streams):
            for at in range(columns):
                root[row, at] = received[index, row, at]
            for at in range(streams):
                root[row, columns + at] = root[row, own + at]
                root[row, own + at] = 1.0 if at == row else 0.0
            for earlier in range(row):
                overlap = _inner(root, earlier, row, columns)
                for at in range(columns + streams):
                    root[row, at] -= overlap * root[earlier, at]
            scale = 1.0 / math.sqrt(_inner(root, row, row, columns).real)
            for at in range(columns + streams):
                root[row, at] *= scale
            for at in range(streams):
                rows[at, row] = root[row, columns + at]
        _orthogonalize(rows, streams, powers)
        rates[index] = 0.0
        for stream in range(streams):
            rates[index] += math.log1p(powers[stream]) / math.log(2.0)
            # Both are sums of positive terms: 1 − error would lose the gain at low SNR.
            gain = error = 0.0
            for mode in range(streams):
                share = squared(rows[mode, streams + stream]) / (1.0 + powers[mode])
                gain, error = gain + share * powers[mode], error + share
            sinr[index, stream] = gain / error
            for at in range(streams):
                equalizers[index, at, stream] = 0.0
            for row in range(streams if gain > 0.0 else 0):
                value = 0j
                for mode in range(streams):
                    term = rows[mode, row] * rows[mode, streams + stream].conjugate()
                    value += term * (1.0 / (1.0 + powers[mode]))
                value *= amplitude / gain
                for at in range(streams):
                    equalizers[index, at, stream] += root[row, own + at].conjugate() * value


@plain_kernel(reads(float64, 2), reads(float64, 2), reads(float64, 1), writes(float64, 2))
def fill_water(gains: Any, weights: Any, totals: Any, powers: Any) -> bool:
    """`power.water_filling` for each row. It returns False at the first row that has no answer."""
    count, streams = gains.shape
    for row in range(count):
        lowest, is_valid = math.inf, math.isfinite(totals[row])
        for at in range(streams):
            weighted = gains[row, at] * weights[row, at]
            powers[row, at] = floor = 1.0 / weighted if weighted > _TINY else math.inf
            lowest = min(lowest, floor)
            is_valid &= math.isfinite(weights[row, at]) and not math.isnan(weighted)
        if not is_valid:
            return False
        # Heights are taken from the lowest floor: at low SNR the floors are so high that the water
        # would vanish in their rounding. The level falls as the streams above it are left out.
        level = 1.0 / _TINY
        for _ in range(streams + 1):
            width, volume = 0.0, totals[row]
            for at in range(streams):
                height = powers[row, at] - lowest
                if height <= level:
                    width += weights[row, at]
                    volume += weights[row, at] * height
            lower = volume / width if width > 0.0 else level
            if not lower < level:
                break
            level = lower
        for at in range(streams):
            depth = level - (powers[row, at] - lowest)
            powers[row, at] = weights[row, at] * depth if depth > 0.0 else 0.0
    return True


@plain_kernel(reads(float64, 1), int64, writes(int64, 1))
def nearest_states(parts: Any, levels: int, codes: Any) -> None:
    """`phases.phase_codes` of numbers whose real and imaginary ``parts`` come in turn.

    A rough arctangent, which the compiler can vectorize, settles all but those near a boundary.
    """
    scale = levels / (2 * math.pi)
    sure = 0.5 - scale * _ARCTANGENT_ERROR
    a, b, c, d, e = _ARCTANGENT
    for at in range(len(codes) if sure > 0.0 else 0):
        x, y = parts[2 * at], parts[2 * at + 1]
        steep = abs(y) > abs(x)
        ratio = (abs(x) if steep else abs(y)) / (abs(y) if steep else abs(x))
        square = ratio * ratio
        angle = ratio * (a + square * (b + square * (c + square * (d + square * e))))
        angle = 0.5 * math.pi - angle if steep else angle
        angle = math.pi - angle if x < 0.0 else angle
        angle = scale * (2 * math.pi - angle if y < 0.0 else angle)
        state = np.rint(angle)
        codes[at] = np.int32(state if abs(angle - state) < sure else -1.0)
    for at in range(len(codes)):
        if sure <= 0.0 or codes[at] < 0:
            # Adding zero clears the sign of −0.0, whose angle would be π.
            state = np.rint(math.atan2(parts[2 * at + 1] + 0.0, parts[2 * at] + 0.0) * scale)
            codes[at] = 0 if math.isnan(state) else np.int64(state)
        codes[at] &= levels - 1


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
        if _COMPILED:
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
