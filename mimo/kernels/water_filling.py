"""The kernel of water-filling."""

import math
from typing import Any

from numba import float64

from ...kernels.compiler import plain_kernel, reads, writes
from .factorizations import TINY


@plain_kernel(reads(float64, 2), reads(float64, 2), reads(float64, 1), writes(float64, 2))
def fill_water(gains: Any, weights: Any, totals: Any, powers: Any) -> bool:
    """`power.water_filling` for each row. It returns False at the first row that has no answer."""
    count, streams = gains.shape
    for row in range(count):
        lowest, is_valid = math.inf, math.isfinite(totals[row])
        for at in range(streams):
            weighted = gains[row, at] * weights[row, at]
            powers[row, at] = floor = 1.0 / weighted if weighted > TINY else math.inf
            lowest = min(lowest, floor)
            is_valid &= math.isfinite(weights[row, at]) and not math.isnan(weighted)
        if not is_valid:
            return False
        # Heights are taken from the lowest floor: at low SNR the floors are so high that the water
        # would vanish in their rounding. The level falls as the streams above it are left out.
        level = 1.0 / TINY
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
