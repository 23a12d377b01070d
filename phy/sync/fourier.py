"""Fourier transforms for use inside a kernel, which cannot call SciPy's."""

from typing import Any

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from ...kernels.compiler import routine
from ...kernels.lanes import peek
from ...kernels.scalars import squared


def roots_of_unity(size: int) -> NDArray[np.complex128]:
    """The table for an `fft` of this size."""
    return np.asarray(np.exp(-2j * np.pi / size * np.arange(size)))


@routine
def _pass_of_four(x: Any, y: Any, roots: Any, stride: int) -> None:
    quarter = len(roots) // 4
    for first in range(0, quarter, stride):
        w1, w2, w3 = peek(roots, first), peek(roots, 2 * first), peek(roots, 3 * first)
        for at in range(first, first + stride):
            a, b = peek(x, at), peek(x, at + quarter)
            c, d = peek(x, at + 2 * quarter), peek(x, at + 3 * quarter)
            odd, to = complex(b.imag - d.imag, d.real - b.real), at + 3 * first
            y[uint64(to)] = (a + c) + (b + d)
            y[uint64(to + stride)] = ((a - c) + odd) * w1
            y[uint64(to + 2 * stride)] = ((a + c) - (b + d)) * w2
            y[uint64(to + 3 * stride)] = ((a - c) - odd) * w3


@routine
def _pass_of_any(x: Any, y: Any, roots: Any, stride: int, radix: int) -> None:
    part = len(roots) // radix
    for first in range(0, part, stride):
        for k in range(radix):
            to, root = radix * first + k * stride, first * k
            for at in range(stride):
                y[uint64(to + at)] = 0j
            for j in range(radix):
                weight = peek(roots, root)
                for at in range(stride):
                    y[uint64(to + at)] += peek(x, first + j * part + at) * weight
                root += k * part
                root -= len(roots) * (root >= len(roots))


@routine
def fft(x: Any, spare: Any, roots: Any) -> Any:
    """Stockham's transform of ``len(roots)`` values, a number whose prime factors are small.

    It overwrites both arrays, and returns them with the one that holds the spectrum first.
    So only a routine may call it: a kernel would release references that were never counted.
    """
    stride = np.int64(1)  # With a literal, numba would compile each pass twice.
    while stride < len(roots):
        left, radix = len(roots) // stride, np.int64(4)
        if left % 4 == 0:
            _pass_of_four(x, spare, roots, stride)
        else:
            radix = np.int64(2)
            while left % radix:
                radix += 1
            _pass_of_any(x, spare, roots, stride, radix)
        x, spare, stride = spare, x, stride * radix
    return x, spare


@routine
def convolved_power(x: Any, spare: Any, spectrum: Any, roots: Any, power: Any) -> None:
    """The first ``len(power)`` of |ifft(fft(x) · spectrum)|², without the inverse's 1/size."""
    for is_inverse in range(2):
        x, spare = fft(x, spare, roots)
        if not is_inverse:  # The inverse transform is the conjugate of that of the conjugate.
            for at in range(len(roots)):
                x[uint64(at)] = (peek(x, at) * peek(spectrum, at)).conjugate()
    for at in range(len(power)):
        power[uint64(at)] = squared(peek(x, at))
