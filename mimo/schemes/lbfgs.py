"""Limited-memory BFGS, for losses that take well under a millisecond.

SciPy's would take as long for each step as the loss does, and its BLAS competes with NumPy's.
"""

from collections.abc import Callable

import numpy as np

from ..matrices import Real

Loss = Callable[[Real], tuple[float, Real]]

_MEMORY = 8
_TOLERANCE = 1e-9
_SUFFICIENT = 1e-4  # Armijo's constant
_BACKTRACKS = 12
_PATIENCE = 16  # the iterations over which the gain is averaged


def minimize(loss: Loss, position: Real, iterations: int, least_gain: float = 0.0) -> Real:
    """A point that is no higher than ``position``. ``loss`` gives its value and its gradient.

    It stops early once the recent iterations have each gained, on average, less than
    ``least_gain`` times the loss's size.
    """
    value, gradient = loss(position)
    curvature, values = _Curvature(len(position)), [value]
    for _ in range(iterations):
        step = curvature.step(gradient)
        slope = float(gradient @ step)
        if not slope < -_TOLERANCE * abs(value):
            break
        for _ in range(_BACKTRACKS):
            moved = position + step
            reached, new_gradient = loss(moved)
            if reached <= value + _SUFFICIENT * slope:
                break
            # The lowest point of the parabola through what is known.
            shrink = max(0.1, 0.5 * slope / (value + slope - reached))
            step, slope = step * shrink, slope * shrink
        else:
            break
        curvature.learn(step, new_gradient - gradient)
        position, value, gradient = moved, reached, new_gradient
        values.append(value)
        enough = _PATIENCE * least_gain * abs(value)
        if len(values) > _PATIENCE and values[-1 - _PATIENCE] - value < enough:
            break
    return position


class _Curvature:
    """The inverse Hessian, in the compact form of Byrd, Nocedal and Schnabel (1994).

    The last steps S and the gradient's changes Y lie in a ring, whose unused rows are zero.
    """

    def __init__(self, size: int) -> None:
        self._pairs = np.zeros((2 * _MEMORY, size))
        self._changes = np.zeros((_MEMORY, _MEMORY))  # Y·Yᵀ
        self._products = np.zeros(_MEMORY)  # the diagonal of S·Yᵀ
        self._inverse = np.zeros((_MEMORY, _MEMORY))  # of S·Yᵀ's triangle, by the pairs' ages
        self._scale, self._count = 0.0, 0

    def learn(self, step: Real, change: Real) -> None:
        product = float(step @ change)
        if product <= 0.0:  # The loss is concave along this step.
            self._scale *= 2.0
            return
        at = self._count % _MEMORY
        self._count += 1
        self._pairs[at], self._pairs[_MEMORY + at] = step, change
        along = self._pairs @ change
        self._changes[at] = self._changes[:, at] = along[_MEMORY:]
        self._products[at] = product
        self._inverse[at] = self._inverse[:, at] = 0.0
        self._inverse[:, at] = self._inverse @ along[:_MEMORY] / -product
        self._inverse[at, at] = 1.0 / product
        self._scale = product / along[_MEMORY + at]

    def step(self, gradient: Real) -> Real:
        if not self._count:
            return -gradient / (float(np.linalg.norm(gradient)) or 1.0)
        along = self._pairs @ gradient
        first = self._inverse @ along[:_MEMORY]
        second = self._products * first + self._scale * (self._changes @ first - along[_MEMORY:])
        mixture = np.concatenate([-second @ self._inverse, self._scale * first])
        step: Real = mixture @ self._pairs - self._scale * gradient
        return step
