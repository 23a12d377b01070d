"""The kernel that rates a design, with each user's MMSE equalizer."""

import math
from typing import Any

from numba import complex128, float64, int64

from ...kernels.compiler import plain_kernel, reads, writes
from ...kernels.scalars import squared
from .factorizations import inner, orthogonalize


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
                overlap = inner(root, earlier, row, columns)
                for at in range(columns + streams):
                    root[row, at] -= overlap * root[earlier, at]
            scale = 1.0 / math.sqrt(inner(root, row, row, columns).real)
            for at in range(columns + streams):
                root[row, at] *= scale
            for at in range(streams):
                rows[at, row] = root[row, columns + at]
        orthogonalize(rows, streams, powers)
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
