"""Rapp's model of a solid-state power amplifier."""

from typing import Any

import numpy as np
from numba import float32

from ...kernels.compiler import kernel, reads, writes
from ..devices.interfaces import Frame

# Linear interpolation over this many steps is as exact as single precision.
_STEPS = 1024


class RappAmplifier:
    """y = x / (1 + u^p)^(1/2p), where u = |x|²/saturation and p is the smoothness."""

    def __init__(self, saturation: float, smoothness: float) -> None:
        self._saturation = saturation
        drive = np.arange(_STEPS + 2) / _STEPS
        gain = (1 + drive**smoothness) ** (-0.5 / smoothness)
        self._table = np.stack([gain[:-1], np.diff(gain)], axis=1).astype(np.float32)
        _compress.load()

    def apply(self, x: Frame) -> None:
        """Compress ``x`` in place."""
        _compress(x.reshape(-1).view(np.float32), 1 / self._saturation, self._table)


@kernel(writes(float32, 1), float32, reads(float32, 2))
def _compress(parts: Any, scale: float, table: Any) -> None:
    # A table is several times faster than two powers for every antenna's sample.
    one, steps = np.float32(1), np.float32(len(table) - 1)
    for sample in range(len(parts) // 2):
        real, imaginary = parts[2 * sample], parts[2 * sample + 1]
        drive = (real * real + imaginary * imaginary) * scale
        gain = one
        if not drive <= one:
            # gain(u) = gain(1/u)/√u, so the table need only reach saturation. NaN reads entry 0.
            gain = one / np.sqrt(drive)
            drive = one / drive if drive > one else np.float32(0)
        place = drive * steps
        step = np.uint32(place)
        gain *= table[step, 0] + table[step, 1] * (place - np.float32(step))
        parts[2 * sample], parts[2 * sample + 1] = real * gain, imaginary * gain
