"""The unbiased MMSE equalizer that a preamble of orthogonal pilots gives, as one kernel."""

from typing import Any

import numpy as np
from numba import boolean, complex128, float64

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.lanes import peek
from ...kernels.scalars import squared
from ..kernels.factorizations import cholesky, solve_adjoint, solve_lower
from ..matrices import Complex, Mask, Real


def pilot_equalizer(received: Complex, pilots: Complex, active: Mask) -> tuple[Complex, Real]:
    """An unbiased MMSE equalizer E ``(chains, streams)`` and its SINRs, from precoded pilots.

    ``received`` is ``(vectors, chains)`` and ``pilots`` ``(vectors, streams)`` the user's own,
    orthogonal and of modulus 1. What they do not explain is interference and noise.
    """
    received = np.ascontiguousarray(received, np.complex128)
    pilots, active = np.ascontiguousarray(pilots, np.complex128), np.ascontiguousarray(active, bool)
    if received.ndim != 2 or pilots.shape != (len(received), *active.shape) or active.ndim != 1:
        raise ValueError(
            f"received {received.shape}, pilots {pilots.shape} and active {active.shape} should "
            "be (vectors, chains), (vectors, streams) and (streams,)"
        )
    chains, streams = received.shape[1], len(active)
    equalizer, sinr = np.empty((chains, streams), np.complex128), np.empty(streams)
    fit(
        received, pilots, active, np.empty((streams + 1 + chains, chains), complex), equalizer, sinr
    )
    return equalizer, sinr


@routine
def _despread(received: Any, pilots: Any, active: Any, channel: Any) -> None:
    """Each stream's ``channel`` ``(streams, chains)``, which is zero where it is not active."""
    streams, chains = channel.shape
    for stream in range(streams):
        for chain in range(chains):
            total = 0j
            for at in range(len(received) if active[stream] else 0):
                pilot = peek(pilots, at * streams + stream)
                total += peek(received, at * chains + chain) * pilot.conjugate()
            channel[stream, chain] = total * (1 / len(received))


@routine
def _add_outer(vector: Any, weight: float, lower: Any) -> None:
    """Add ``weight · vector · vectorᴴ`` to a lower triangle."""
    for row in range(len(vector)):
        scaled = weight * peek(vector, row)
        for column in range(row + 1):
            lower[np.uint64(row), np.uint64(column)] += scaled * peek(vector, column).conjugate()


@routine
def _covariance(
    received: Any, pilots: Any, active: Any, channel: Any, rest: Any, lower: Any
) -> None:
    """That of the ``active`` streams, and of the rest, which their pilots do not explain."""
    streams, chains = channel.shape
    freedom = len(received)
    for stream in range(streams):
        freedom -= active[stream]
    for row in range(chains):
        for column in range(chains):
            lower[row, column] = 0j
    for at in range(len(received)):
        for chain in range(chains):
            value = peek(received, at * chains + chain)
            for stream in range(streams):
                value -= peek(pilots, at * streams + stream) * peek(
                    channel, stream * chains + chain
                )
            rest[chain] = value
        _add_outer(rest, 1 / freedom, lower)
    for stream in range(streams):
        _add_outer(channel[stream], 1.0, lower)
    trace = 0.0
    for chain in range(chains):
        trace += lower[chain, chain].real
    # Beams that coincide would make it singular, and so would a link without noise.
    for chain in range(chains):
        lower[chain, chain] += 1e-10 * trace + 1e-300


@kernel(
    *(reads(complex128, 2), reads(complex128, 2), reads(boolean, 1)),
    *(writes(complex128, 2), writes(complex128, 2), writes(float64, 1)),
    is_brief=True,
)
def fit(received: Any, pilots: Any, active: Any, work: Any, equalizer: Any, sinr: Any) -> None:
    """``work`` is ``(streams + 1 + chains, chains)``."""
    streams = len(active)
    channel, vector, lower = work[:streams], work[streams], work[streams + 1 :]
    _despread(received, pilots, active, channel)
    _covariance(received, pilots, active, channel, vector, lower)
    cholesky(lower)
    for stream in range(streams):
        # The stream's channel h becomes R⁻¹·h, and its gain h^H·R⁻¹·h is known halfway.
        solve_lower(lower, channel, stream, 0)
        gain = 0.0
        for chain in range(len(vector)):
            gain += squared(channel[stream, chain])
        solve_adjoint(lower, channel, stream, 1.0)
        for chain in range(len(vector)):
            equalizer[chain, stream] = channel[stream, chain] * (1 / gain if gain > 0 else 0.0)
        sinr[stream] = gain / (1 - gain)
