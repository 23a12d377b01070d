"""Sampled taps, which programs store in the same shape as a frequency response."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...formats.arrays import Variable
from ..channels import TapChannel
from .axes import Layout
from .programs import is_sionnas
from .values import is_like_band, is_like_taps, rows_along

_TAPS = re.compile(r"(?i)taps?(?![a-z])|(?<![a-z])cir(?![a-z])|impulse|h_?time|^h_t$")
_BAND = re.compile(r"(?i)cfr|freq|ofdm|^h_?f")
RATE = "channel.tap_rate_mhz to their rate"


def is_named_taps(variable: Variable) -> bool:
    return bool(_TAPS.search(variable.name.rpartition(".")[2]))


def tap_channel(layout: Layout, array: NDArray[Any], rate_hz: float) -> TapChannel:
    """Tap l has the delay l/rate. An MS times itself, so the lag of the first does not matter."""
    gains = np.ascontiguousarray(layout.arrange(array).swapaxes(1, 2))
    return TapChannel(gains, np.broadcast_to(np.arange(layout["taps"]) / rate_hz, gains.shape[:3]))


def band_or_taps_doubt(
    variable: Variable, layout: Layout, array: NDArray[Any], *, is_given: bool
) -> str | None:
    """A warning if subcarriers look like taps, or the reverse.

    Unless the user has named the axes, taps that are plain to see are refused instead.
    """
    name = "taps" if "taps" in layout.axes else "subcarriers"
    if layout[name] == 1:
        return None
    values = array.reshape(layout.shape)
    if "re-im" in layout.axes:
        real, imaginary = np.split(values, 2, layout.axes.index("re-im"))
        values = real + 1j * imaginary
    rows = rows_along(values, layout.axes.index(name))
    count, is_band = layout[name], is_like_band(rows)
    as_band, as_taps = layout.renamed(taps="subcarriers"), layout.renamed(subcarriers="taps")
    advice = f'if they are sampled taps, set channel.axes = "{as_taps}", and {RATE}'
    confirm = f'if they are subcarriers, set channel.axes = "{as_band}"'
    if name == "taps":
        doubt = f"its {count} taps change slowly, as subcarriers do; {confirm}, and no rate"
        return doubt if is_band else None
    if is_like_taps(rows):
        sign = "most of their energy is in a few of them, as that of taps is"
    elif is_named_taps(variable) and not is_band:
        sign = f"the name {variable.name} says that they are taps"
    elif is_given or is_band or not is_sionnas(layout) or _BAND.search(variable.name):
        return None
    else:
        return (
            f"reading its last axis as {count} subcarriers, but Sionna's taps have the same shape, "
            f"and the values do not tell which these are; {advice}; {confirm}"
        )
    if is_given:
        return f"reading it as {count} subcarriers, but {sign}; {advice}"
    raise ValueError(f"{variable} would have {count} subcarriers, but {sign}; {advice}; {confirm}")
