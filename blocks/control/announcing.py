"""A decision as the messages that the link's blocks take, and as a picture of it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import mimo
from ...mimo.matrices import adjoint
from ...mimo.rates import Reception
from ...runtime.stream.frames import Array
from ..messages import Codes, Combining, Loading, Precoding
from .policy import Decision


def announcements(
    decision: Decision, achieved: Reception, tells: bool
) -> Iterator[tuple[str, list[Any]]]:
    """Each of a controller's outputs, with its message for each draw.

    ``achieved`` is the formula's for each draw. The MSs of a grid get its equalizers only if the
    controller ``tells`` them. On a single carrier, the messages have no axis of frequency.
    """
    design, (bits, active) = decision.design, decision.load
    draws, users = range(len(bits)), range(decision.powered.shape[2])
    is_wide, most_bits, on = decision.policy.grid is not None, bits.max(axis=1), active.max(axis=1)
    loadings: list[Loading] = []
    for n in draws:
        loading: Loading = {"bits": most_bits[n], "active": on[n], "rates": None, "sinr": None}
        loading["expected_sinr"] = for_message(decision.expected.sinr[n], is_wide)
        if is_wide:
            loading["subcarrier_bits"], loading["subcarrier_active"] = bits[n], active[n]
        loadings.append(with_formula(loading, achieved.rates[n], achieved.sinr[n, None]))
    yield "link", loadings
    precoders = design.baseband_precoder * (1 / math.sqrt(bits.shape[-1]))
    yield "precoder", [Precoding(matrix=for_message(each, is_wide)) for each in precoders]
    no_codes = np.full((len(draws), len(users)), None)
    bs_codes, ms_codes = decision.codes or (no_codes[:, 0], no_codes)
    yield "rf", [Codes(codes=each) for each in bs_codes]
    for user in users:
        messages = [Combining(codes=each) for each in ms_codes[:, user]]
        for n, message in enumerate(messages):
            if tells or not is_wide:
                message["matrix"] = for_message(achieved.equalizers[n, :, user], is_wide)
            if is_wide:
                message["active"] = np.ascontiguousarray(decision.powered[n, :, user])
            if tells and is_wide:
                message["sinr"] = for_message(achieved.sinr[n, :, user], is_wide)
        yield f"ms{user}", messages


def with_formula(loading: Loading, rates: Array, sinr: Array) -> Loading:
    """With the users' mean ``rates``, and the SINRs ``(instants, subcarriers, K, N_S)``."""
    told = loading.copy()
    told["rates"], by_subcarrier = rates, effective_sinr(sinr)
    told["sinr"] = effective_sinr(by_subcarrier)
    if "subcarrier_bits" in loading:
        told["subcarrier_sinr"] = for_message(by_subcarrier, True)
    return told


def effective_sinr(sinr: Array) -> Array:
    """The one SINR that gives the same mean rate as those along the first axis."""
    return np.asarray(sinr[0] if len(sinr) == 1 else np.expm1(np.log1p(sinr).mean(axis=0)))


def for_message(values: Array, is_wide: bool) -> Array:
    """An array whose first axis is frequency: in single precision, or without that axis."""
    if not is_wide:
        return np.asarray(values[0])
    return values.astype(np.complex64 if values.dtype.kind == "c" else np.float32, order="C")


def describe_design(channel: Array, design: mimo.Design) -> dict[str, Any]:
    """A design's matrices, ``equivalent_channel`` W^H·H·F and ``stream_channel`` M^H·W^H·H·F·B.

    The users' rows are stacked.
    """
    equivalent = adjoint(design.rf_combiners) @ channel @ design.rf_precoder
    streams = adjoint(design.baseband_combiners) @ equivalent @ design.baseband_precoder
    return {
        **vars(design),
        "equivalent_channel": np.concatenate(equivalent),
        "stream_channel": np.concatenate(streams),
    }
