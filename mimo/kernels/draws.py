"""Counter-based random numbers: Philox4x32-10, and Gaussians from it by the Box–Muller transform.

Philox is from Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3" (2011).
Its counter here is (position's low word, position's high word, group of columns, purpose).
"""

import math
from typing import Any

import numpy as np

from .compiler import routine
from .lanes import (
    as_floats,
    as_words,
    below,
    count_from,
    fma,
    from_signed,
    from_unsigned,
    high_product,
    load,
    sqrt,
    store,
    words,
)

# Purposes, which keep symbols and noise independent even under one key.
NOISE, LABELS = 0, 1

_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.uint32))


def _fit(function: Any, degree: int, low: float, high: float) -> tuple[float, ...]:
    """A near-minimax polynomial's coefficients, highest power first."""
    nodes = (low + high + (high - low) * np.cos(np.pi * (np.arange(32) + 0.5) / 32)) / 2
    # Rounded, so that the last bits of one machine's LAPACK cannot change the noise.
    return tuple(np.polyfit(nodes, function(nodes), degree).round(7).tolist())


_LOG = _fit(lambda x: -np.log1p(x) / x, 7, math.sqrt(0.5) - 1, math.sqrt(2) - 1)
_SINE = _fit(lambda x: np.sin(np.pi * np.sqrt(x)) / np.sqrt(x), 4, 0, 0.25)
_COSINE = _fit(lambda x: np.cos(np.pi * np.sqrt(x)), 4, 0, 0.25)


@routine
def philox(c0: Any, c1: Any, c2: Any, c3: Any, key: Any) -> Any:
    """Four random words for each lane's counter."""
    k0, k1 = np.int64(key), np.int64(key) >> 32
    for _ in range(10):
        c0, c1, c2, c3 = (
            high_product(c2, 0xCD9E8D57) ^ (c1 ^ k0),
            c2 * 0xCD9E8D57,
            high_product(c0, 0xD2511F53) ^ (c3 ^ k1),
            c0 * 0xD2511F53,
        )
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return c0, c1, c2, c3


@routine
def draw_words(key: Any, position: int, purpose: int, groups: int, tile: Any) -> None:
    """Fill four rows of ``tile`` for each group with the random words from ``position`` on."""
    low = count_from(position)
    high = (position >> 32) - below(low, position)  # One more where the low word has wrapped.
    for group in range(groups):
        a, b, c, d = philox(low, high, words(group), words(purpose), key)
        store(tile, 4 * group, as_floats(a))
        store(tile, 4 * group + 1, as_floats(b))
        store(tile, 4 * group + 2, as_floats(c))
        store(tile, 4 * group + 3, as_floats(d))


@routine
def _polynomial(coefficients: Any, x: Any) -> Any:
    value = fma(x, coefficients[0], coefficients[1])
    for power in range(2, len(coefficients)):
        value = fma(value, x, coefficients[power])
    return value


@routine
def gaussian(radial: Any, angular: Any) -> Any:
    """The real and imaginary parts of unit-variance complex noise, from two random words.

    The squared radius is −ln u with u = (radial + ½)/2³², so each part reaches 6.76 σ.
    """
    # u = 2^exponent · (1 + rest), with 1 + rest between √½ and √2.
    shifted = as_words(from_unsigned(radial) + 0.5) - _ROOT_HALF
    rest = as_floats((shifted & 0x7FFFFF) + _ROOT_HALF) - 1
    halvings = from_signed(32 - (shifted >> 23))
    radius = sqrt(fma(halvings, math.log(2), rest * _polynomial(_LOG, rest)))
    # The lowest bit picks the left or right half-plane, and the others the angle within it.
    signed_radius = as_floats(as_words(radius) ^ (angular << 31))
    half_turns = from_signed(angular | 1) * 2.0**-32
    square = half_turns * half_turns
    cosine, sine = _polynomial(_COSINE, square), half_turns * _polynomial(_SINE, square)
    return signed_radius * cosine, signed_radius * sine


@routine
def draw_noise(key: Any, position: int, columns: int, tile: Any) -> None:
    """Fill ``columns`` complex columns of ``tile`` with unit-variance noise."""
    draw_words(key, position, NOISE, (columns + 1) >> 1, tile)
    for row in range(0, 2 * columns, 2):
        real, imaginary = gaussian(as_words(load(tile, row)), as_words(load(tile, row + 1)))
        store(tile, row, real)
        store(tile, row + 1, imaginary)
