"""Arrays for the page, in base 64: lists of numbers would take many times as long to write."""

import base64
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...runtime.stream.frames import Array


def packed(array: ArrayLike, dtype: DTypeLike) -> dict[str, Any]:
    """The ``shape``, and the little-endian ``data`` row by row."""
    with np.errstate(over="ignore"):
        plain = np.asarray(array).astype(np.dtype(dtype).newbyteorder("<"))
    return {"shape": plain.shape, "data": base64.b64encode(plain.tobytes()).decode()}


def levels(power: Array, range_db: float) -> dict[str, Any]:
    """Powers as bytes: 255 is the greatest, ``peak_db``, and 0 is ``range_db`` or more below."""
    peak = float(power.max()) or 1.0
    decibels = 10 * np.log10(np.maximum(power / peak, 10 ** (-range_db / 10)))
    scaled = packed(np.rint(255 * (1 + decibels / range_db)), np.uint8)
    return scaled | {"peak_db": 10 * np.log10(peak), "range_db": range_db}
