"""Linear MMSE estimates for thousands of small problems, each in a lane of the vector registers.

A problem is y = A·x + n, scaled so that x and n are white. Orthonormalizing the rows of [A I], or
those of [I Aᴴ] if they are fewer, solves it without forming A·Aᴴ. That would square the condition
number, which single precision cannot afford at a high SNR.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import float32
from numpy.typing import NDArray

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.lanes import LANES, PAIRS, floats, fma, load, load_at, store, store_at, times_i

# Real and imaginary parts take the lanes in turn, and a real number fills both of its problem's.
_SIGNS = np.tile(np.array([-1, 1], np.float32), PAIRS)


class Posterior(NamedTuple):
    """What the observations tell of the unknowns, each of which is divided by its prior's rms.

    Attributes:
        means: ``(sets, cases, terms, factors, n)``.
        known: What the observations take off the covariance between a term's factors. It is the
            real part, ``(sets, terms, factors, factors, n)``.
        unknown: The identity less ``known``. Both are given, since either may be tiny.
        residual: Over the noise's rms, ``(sets, cases, observations, n)``.
        pivots: Their product over axis 1 is the determinant of I + A·Aᴴ.
    """

    means: NDArray[np.complex64]
    known: NDArray[np.float32]
    unknown: NDArray[np.float32]
    residual: NDArray[np.complex64]
    pivots: NDArray[np.float32]

    @property
    def log_determinant(self) -> float:
        """That of I + A·Aᴴ, summed over all problems."""
        return float(np.log(self.pivots).sum(dtype=np.float64))


def infer(
    patterns: NDArray[Any],
    factors: NDArray[Any],
    priors: NDArray[Any],
    noise: NDArray[Any],
    heard: NDArray[Any],
    wanted: int | None = None,
) -> Posterior:
    """Solve ``n`` problems in each of several sets, which differ in all but their matrices.

    Args:
        patterns: ``(observations, terms, n)``.
        factors: Real, ``(observations, factors)``. A has a column for each pattern times each.
        priors: The powers of the unknowns, ``(sets, terms, factors, n)``.
        noise: Its power, which is broadcast to ``(sets, observations, n)``.
        heard: ``(sets, cases, observations, n)``.
        wanted: How many of the first terms to report. None is all.
    """
    sets, cases, observations, count = heard.shape
    terms, each = priors.shape[1:3]
    wanted = terms if wanted is None else wanted
    unknowns, padded = terms * each, max(count, PAIRS)
    weights = np.empty((sets, observations, count), np.complex64)
    weights[:] = _paired(1 / np.sqrt(noise))
    given = []
    for values in patterns, _paired(np.sqrt(priors)), weights, heard:
        if count < padded:
            values = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, padded - count)])
        given.append(np.ascontiguousarray(values, np.complex64).view("f"))
    rows = min(observations, unknowns)
    means, known, residual, pivots = found = [
        np.empty((sets, *shape, padded), np.complex64)
        for shape in ((cases, wanted, each), (wanted, each, each), (cases, observations), (rows,))
    ]
    scratch = _aligned(rows * (unknowns + observations + 1), LANES)
    _solve(
        np.ascontiguousarray(factors, np.float32),
        *given,
        *(values.view("f") for values in found),
        _SIGNS,
        scratch[rows:].reshape(rows, -1, LANES),
        scratch[:rows],
    )
    return Posterior(
        means[..., :count],
        known.real[..., :count],
        known.imag[..., :count],
        residual[..., :count],
        pivots.real[..., :count],
    )


def _paired(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(np.float32, copy=False) * np.complex64(1 + 1j)


def _aligned(*shape: int) -> NDArray[np.float32]:
    """Scratch space that starts on a cache line, so that no load straddles two."""
    size = math.prod(shape)
    spare = np.empty(size + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:size].reshape(shape)


@routine
def _both(x: Any, signs: Any) -> Any:
    """The sum of each problem's two lanes, in both."""
    return fma(times_i(x), signs, x)


@routine
def _joined(real: Any, imaginary: Any, signs: Any) -> Any:
    return (real * (1 - signs) + imaginary * (1 + signs)) * 0.5


@routine
def _orthonormalize(work: Any, pivots: Any, at: int, scale: Any, signs: Any) -> None:
    """Modified Gram-Schmidt on the rows. Their squared norms go to ``pivots``."""
    rows, columns = work.shape[:2]
    for row in range(rows):
        unit, power = work[row], floats(0)
        for n in range(columns):
            power = fma(load(unit, n), load(unit, n), power)
        store(scale, 0, _both(power, signs))
        store_at(pivots[row], at, load(scale, 0))
        for lane in range(LANES):
            scale[0, lane] = np.float32(1) / np.sqrt(scale[0, lane])
        for n in range(columns):
            store(unit, n, load(unit, n) * load(scale, 0))
        for later in range(row + 1, rows):
            other = work[later]
            real = imaginary = floats(0)
            for n in range(columns):
                u, v = load(unit, n), load(other, n)
                real, imaginary = fma(u, v, real), fma(times_i(u), v, imaginary)
            real, imaginary = _both(real, signs) * -1, _both(imaginary, signs) * -1
            for n in range(columns):
                u = load(unit, n)
                store(other, n, fma(times_i(u), imaginary, fma(u, real, load(other, n))))


@routine
def _matched(work: Any, column: int, vector: Any, signs: Any) -> Any:
    """The inner product of a column of ``work`` with ``vector``."""
    real = imaginary = floats(0)
    for row in range(len(work)):
        u, v = load(work[row], column), load(vector, row)
        real, imaginary = fma(u, v, real), fma(times_i(u), v, imaginary)
    return _joined(_both(real, signs), _both(imaginary, signs), signs)


@kernel(
    *(reads(float32, n) for n in (2, 3, 4, 3, 4)),
    *(writes(float32, n) for n in (5, 5, 4, 3)),
    reads(float32, 1),
    writes(float32, 3),
    writes(float32, 2),
)
def _solve(
    factors: Any,
    patterns: Any,
    rms: Any,
    weights: Any,
    heard: Any,
    means: Any,
    known: Any,
    residual: Any,
    pivots: Any,
    alternating: Any,
    work: Any,
    whitened: Any,
) -> None:
    """`infer`, with complex arrays seen as floats.

    ``weights`` are 1 over the noise's rms, and ``known`` has ``unknown`` as its imaginary part.
    """
    sets, cases, observations, width = heard.shape
    terms, each, wanted = rms.shape[1], rms.shape[2], means.shape[2]
    unknowns, rows, signs = terms * each, len(work), load_at(alternating, 0)
    tall = unknowns <= observations
    for start in range(0, width, LANES):
        # The last problems share their registers with some that are then solved twice.
        at = min(start, width - LANES)
        for s in range(sets):
            for row in range(rows):
                for n in range(rows):
                    one = (1 - signs) * (0.5 if n == row else 0.0)
                    store(work[row], n if tall else unknowns + n, one)
            for p in range(observations):
                for t in range(terms):
                    pattern = load_at(patterns[p, t], at) * load_at(weights[s, p], at)
                    for f in range(each):
                        value = pattern * load_at(rms[s, t, f], at) * factors[p, f]
                        if tall:
                            store(work[t * each + f], unknowns + p, value * signs * -1)
                        else:
                            store(work[p], t * each + f, value)
            _orthonormalize(work, pivots[s], at, whitened, signs)

            for t in range(wanted):
                for f in range(each):
                    for g in range(f + 1):
                        power = floats(0)
                        for row in range(rows):
                            u, v = load(work[row], t * each + f), load(work[row], t * each + g)
                            power = fma(u, v, power)
                        power = _both(power, signs)
                        rest = (1.0 if f == g else 0.0) - power
                        power = _joined(rest, power, signs) if tall else _joined(power, rest, signs)
                        store_at(known[s, t, f, g], at, power)
                        store_at(known[s, t, g, f], at, power)
            for case in range(cases):
                for row in range(rows):
                    store(whitened, row, floats(0))
                for p in range(observations):
                    y = load_at(heard[s, case, p], at) * load_at(weights[s, p], at)
                    store_at(residual[s, case, p], at, y)
                    real = _both(y * (1 - signs), signs) * 0.5
                    imaginary = _both(y * (1 + signs), signs) * 0.5
                    for row in range(rows):
                        u = load(work[row], unknowns + p)
                        sums = fma(u, real, load(whitened, row))
                        store(whitened, row, fma(times_i(u), imaginary, sums))
                for t in range(wanted):
                    for f in range(each):
                        mean = _matched(work, t * each + f, whitened, signs)
                        store_at(means[s, case, t, f], at, mean)
                for p in range(observations):
                    left = _matched(work, unknowns + p, whitened, signs)
                    if tall:
                        left = load_at(residual[s, case, p], at) - left
                    store_at(residual[s, case, p], at, left)
