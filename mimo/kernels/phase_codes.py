"""The kernel that rounds phases to a shifter's states."""

import math
from typing import Any

import numpy as np
from numba import float64, int64

from ...kernels.compiler import plain_kernel, reads, writes

# Abramowitz and Stegun's 4.4.47 gives the arctangent on [0, 1], with half this error at most.
_ARCTANGENT, _ARCTANGENT_ERROR = (0.9998660, -0.3302995, 0.1801410, -0.0851330, 0.0208351), 3e-5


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
