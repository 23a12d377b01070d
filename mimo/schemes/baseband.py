"""A full-digital scheme as the baseband stage between given RF stages."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..matrices import Complex, adjoint, whitener
from ..weights import Design, at_full_power, stack_designs
from . import linear, wmmse
from .problem import DesignAtSnr, Problem


def zero_forcing(
    problem: Problem, equivalent: Complex, rf: Complex, combiners: Complex
) -> DesignAtSnr:
    """``zf`` on W^H·H·F, which may have leading axes."""
    inner, restored = _within(problem, equivalent, rf, combiners)
    at_snr = linear.zf(inner)
    return lambda snr_db: restored(at_snr(snr_db))


def weighted_mmse(problem: Problem, equivalent: Complex, rf: Complex, combiners: Complex) -> Design:
    """``wmmse`` on W^H·H·F, which may have leading axes. It is never below BD."""
    inner, restored = _within(problem, equivalent, rf, combiners)
    batch = equivalent.shape[:-3]
    designs = [wmmse.design(inner.draw(index)) for index in np.ndindex(batch)]
    return restored(stack_designs(designs, batch, digital=True))


def _within(
    problem: Problem, equivalent: Complex, rf: Complex, combiners: Complex
) -> tuple[Problem, Callable[[Design], Design]]:
    """The problem on the RF stages' spans, where power and noise are white, and the way back."""
    inputs, outputs = whitener(rf), whitener(combiners)
    white = adjoint(outputs) @ equivalent @ inputs[..., None, :, :]
    weights = np.broadcast_to(problem.weights, white.shape[:-2])

    def restored(inner: Design) -> Design:
        precoder = at_full_power(rf, inputs @ inner.baseband_precoder)
        return Design(rf, precoder, combiners, outputs @ inner.baseband_combiners)

    return replace(problem, channel=white, weights=weights), restored
