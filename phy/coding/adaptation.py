"""Link adaptation: effective SINRs, and the choice of an MCS from reports and acknowledgements."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .qam import ORDERS, Real, information
from .slot import SlotLayout, spread
from .standard import mcs_table

_DECIBELS = np.linspace(-30, 50, 801)
#: An effective SINR rests on so many elements of a slot, at most.
SAMPLES = 192

# The weight of the latest report against all earlier ones.
_LATEST = 0.3
# Until its first report, an MS is taken to have a distortion 8 dB below its signal.
_FIRST_SHORTFALL = 10**-0.8
# A greater miss, in dB, is a change of the link that the shortfall will follow.
_MISSES_KEPT, _LARGEST_MISS = 12, 6.0
# The MCSs are about 1 dB apart, so rounding down to one already leaves a margin.
_FIRST_MARGIN = -0.2
# The outer loop's step starts large, to find the margin, and ends small, to stay near it. In dB.
_FIRST_STEP, _LAST_STEP, _LARGEST_MARGIN = 0.4, 0.2, 20.0


@cache
def _information() -> Real:
    """Bits a symbol, ``(decibels, orders)``."""
    coarse = _DECIBELS[::5]
    curves = [np.interp(_DECIBELS, coarse, information(b, 10 ** (coarse / 10))) for b in ORDERS]
    # The slight slope lets a curve be read backwards where it has saturated.
    return np.maximum.accumulate(np.stack(curves, axis=1)) + 1e-8 * _DECIBELS[:, None]


@cache
def _curves() -> list[Real]:
    """The columns of `_information`, which ``np.interp`` would otherwise copy at every call."""
    return list(_information().T.copy())


def _decibels_for(carried: Real) -> Real:
    """The SINR at which each modulation carries so many bits; both are ``(..., orders)``."""
    decibels = np.empty(carried.shape)
    for order, curve in enumerate(_curves()):
        decibels[..., order] = np.interp(carried[..., order], curve, _DECIBELS)
    return decibels


def sampled(sinr: NDArray[np.float32]) -> NDArray[np.float32]:
    """Enough of the rows of ``sinr`` for an effective SINR."""
    return sinr if len(sinr) <= SAMPLES else sinr[_samples(len(sinr))]


@cache
def _samples(rows: int) -> NDArray[np.int64]:
    return spread(SAMPLES, rows)


def effective_sinr_db(sinr: NDArray[np.floating], groups: Sequence[Sequence[int]]) -> Real:
    """The flat SINR that is worth as much as each group of columns of ``sinr``, by modulation.

    ``sinr`` is linear, ``(elements, streams)``, and the result ``(groups, orders)``. Worth is the
    mean mutual information of the coded bits, which is what decides whether a block decodes.
    """
    steps = 100 * np.log10(np.minimum(np.maximum(sinr, 1e-3), 1e5)) + 300.5
    carried = _information().take(steps.astype(np.intp), axis=0).sum(axis=0) / len(sinr)
    shares = np.zeros((len(groups), len(carried)))
    for group, columns in enumerate(groups):
        for column in columns:
            shares[group, column] = 1 / len(columns)
    return _decibels_for(shares @ carried)


class Ladder(NamedTuple):
    """The MCSs that a slot can carry, the index of each one's modulation, and the SINR it needs."""

    mcs: list[int]
    order: NDArray[np.intp]
    needed_db: Real


def ladder(
    layout: SlotLayout, table: str, layers: int, resource_blocks: int | None = None
) -> Ladder:
    blocks = [layout.block(table, 0, layers, resource_blocks)]
    for mcs in range(1, len(mcs_table(table))):
        with suppress(ValueError):
            blocks.append(layout.block(table, mcs, layers, resource_blocks))
    order = np.array([ORDERS.index(block.bits_per_symbol) for block in blocks])
    sizes = np.array([block.size for block in blocks])
    carried = (sizes + 24) / (len(layout.data) * layers)
    ideal = _decibels_for(carried[:, None].repeat(len(ORDERS), 1))[np.arange(len(order)), order]
    # The decoder's distance from capacity at a BLER of 10%, fitted in white noise.
    return Ladder([block.mcs for block in blocks], order, ideal + 0.7 + 25 / np.sqrt(sizes))


class Forecast(NamedTuple):
    """The effective SINRs of a slot in dB, as the BS has them before it sends.

    Attributes:
        expected_db: From its own knowledge of the channel, if it has any.
        corrected_db: With what the MS's reports have taught it.
        informed: Whether there has been a report yet.
    """

    expected_db: Real | None
    corrected_db: Real
    informed: bool


class Adapter:
    """Picks one user's MCS.

    The inner loop follows the MS's reports. They are some slots old, and the BS may since have
    changed its beams or the other users. So it keeps the *shortfall*, the noise that the MS
    reported beyond what the BS expected for that slot, and adds it to what it expects now. It then
    backs off by as much as such forecasts have missed by.

    The outer loop moves a margin up for each first transmission that fails and down for each that
    passes, by steps that balance at the target.
    """

    def __init__(self, target_bler: float) -> None:
        # Less than a Gaussian miss would call for, since the next report soon corrects a large one.
        self._target, self._deviations = target_bler, 0.75 * NormalDist().inv_cdf(1 - target_bler)
        self._margin_db, self._outcomes = _FIRST_MARGIN, 0
        self._shortfall: Real | None = None
        # The mean and the mean square of the forecasts' misses, and their number.
        self._misses, self._checked = np.zeros((2, len(ORDERS))), 0

    def forecast(self, expected_db: Real | None) -> Forecast:
        expected, informed = _noise(expected_db), self._shortfall is not None
        shortfall = _FIRST_SHORTFALL if self._shortfall is None else self._shortfall
        noise = np.maximum(expected + shortfall, expected / 4)
        return Forecast(expected_db, -10 * np.log10(noise), informed)

    def choose(self, steps: Ladder, forecast: Forecast) -> int:
        """The highest MCS that should get through, or else the lowest."""
        mean, square = self._misses
        likely = forecast.corrected_db + mean - self._deviations * np.sqrt(abs(square - mean**2))
        within = steps.needed_db + self._margin_db <= likely[steps.order]
        (fitting,) = within.nonzero()
        return steps.mcs[fitting[-1] if len(fitting) else 0]

    def report(self, reported_db: Real, forecast: Forecast) -> None:
        """Take in the MS's effective SINRs for a slot, and what the BS had forecast for it."""
        latest = _noise(reported_db) - _noise(forecast.expected_db)
        earlier = latest if self._shortfall is None else self._shortfall
        self._shortfall = earlier + _LATEST * (latest - earlier)
        if forecast.informed:
            miss = np.minimum(reported_db - forecast.corrected_db, _LARGEST_MISS)
            miss = np.maximum(miss, -_LARGEST_MISS)
            self._checked += 1
            self._misses += ([miss, miss**2] - self._misses) / min(self._checked + 1, _MISSES_KEPT)

    def acknowledge(self, passed: bool, steps: Ladder, mcs: int) -> None:
        """Take in how a first transmission fared."""
        # At either end of the table a margin would grow without effect, and then take long to undo.
        if mcs != steps.mcs[-1 if passed else 0]:
            step = max(_FIRST_STEP * 20 / (20 + self._outcomes), _LAST_STEP)
            margin = self._margin_db + step * ((not passed) - self._target)
            self._margin_db = min(max(margin, -_LARGEST_MARGIN), _LARGEST_MARGIN)
            self._outcomes += 1


def _noise(sinr_db: Real | None) -> Real:
    return np.zeros(len(ORDERS)) if sinr_db is None else 10 ** (-sinr_db / 10)
