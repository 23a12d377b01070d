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

# Least-squares fits at Chebyshev nodes, highest power first, good to float32's precision:
# −ln(1 + x)/x for √½ ≤ 1 + x ≤ √2, and sin(πx)/x and cos(πx) in powers of x² for |x| ≤ ½.
_LOG = (0.1013406, -0.1623419, 0.1724701, -0.1989857, 0.2497007, -0.3333511, 0.5000036, -0.9999999)
_SINE = (0.0776577, -0.5982913, 2.5500775, -5.1677101, 3.1415926)
_COSINE = (0.2196896, -1.3318766, 4.0584114, -4.9347928, 1.0)


@routine
def _round(state: Any) -> Any:
    c0, c1, c2, c3, k0, k1 = state
    return (
        high_product(c2, 0xCD9E8D57) ^ (c1 ^ k0),
        c2 * 0xCD9E8D57,
        high_product(c0, 0xD2511F53) ^ (c3 ^ k1),
        c0 * 0xD2511F53,
        k0 + 0x9E3779B9,
        k1 + 0xBB67AE85,
    )


@routine
def _five_rounds(state: Any) -> Any:
    # Spelled out, so that the round keys and most of the first round are computed once a tile.
    return _round(_round(_round(_round(_round(state)))))


@routine
def philox(c0: Any, c1: Any, c2: Any, c3: Any, key: int) -> Any:
    """Four random words for each lane's counter."""
    return _five_rounds(_five_rounds((c0, c1, c2, c3, words(key), words(key >> 32))))[:4]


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
def polynomial(coefficients: Any, x: Any) -> Any:
    """Its value at ``x``, for coefficients with the highest power first."""
    value = fma(x, coefficients[0], coefficients[1])
    for power in range(2, len(coefficients)):
        value = fma(value, x, coefficients[power])
    return value


@routine
def squared_radius(word: Any) -> Any:
    """−ln u for u = (word + ½)/2³². The largest lets the real or imaginary part reach 6.76 σ."""
    # u = (1 + rest)/2^halvings, with 1 + rest between √½ and √2. One more in the exponent keeps
    # the difference positive for word 0.
    shifted = as_words(from_unsigned(word) + 0.5) - (_ROOT_HALF - (1 << 23))
    rest = as_floats((shifted & 0x7FFFFF) + _ROOT_HALF) - 1
    halvings = from_signed(33 - (shifted >> 23))
    return fma(halvings, math.log(2), rest * polynomial(_LOG, rest))


@routine
def rotate(radius: Any, word: Any) -> Any:
    """The real and imaginary parts of ``radius`` turned by a uniform angle."""
    # The lowest bit picks the left or right half-plane, and the others the angle within it.
    signed_radius = as_floats(as_words(radius) ^ (word << 31))
    half_turns = from_signed(word | 1) * 2.0**-32
    square = half_turns * half_turns
    cosine, sine = polynomial(_COSINE, square), half_turns * polynomial(_SINE, square)
    return signed_radius * cosine, signed_radius * sine


@routine
def draw_noise(key: Any, position: int, columns: int, tile: Any) -> None:
    """Fill ``columns`` complex columns of ``tile`` with unit-variance noise."""
    draw_words(key, position, NOISE, (columns + 1) >> 1, tile)
    # Two short loops overlap their iterations better than one long one.
    for row in range(0, 2 * columns, 2):
        store(tile, row, squared_radius(as_words(load(tile, row))))
    for row in range(0, 2 * columns, 2):
        real, imaginary = rotate(sqrt(load(tile, row)), as_words(load(tile, row + 1)))
        store(tile, row, real)
        store(tile, row + 1, imaginary)
