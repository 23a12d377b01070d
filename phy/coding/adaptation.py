"""Link adaptation: effective SINRs, and the choice of an MCS from reports and acknowledgements."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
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
# Until its first report, an MS is taken to have a distortion 15 dB below its signal.
_FIRST_SHORTFALL = 10**-1.5
# The outer loop's step starts large, to find the margin, and ends small, to stay near it. In dB.
_FIRST_STEP, _LAST_STEP, _LARGEST_MARGIN = 1.0, 0.15, 20.0


@cache
def _information() -> Real:
    """Bits a symbol, ``(decibels, orders)``."""
    coarse = _DECIBELS[::5]
    curves = [np.interp(_DECIBELS, coarse, information(b, 10 ** (coarse / 10))) for b in ORDERS]
    # The slight slope lets a curve be read backwards where it has saturated.
    return np.maximum.accumulate(np.stack(curves, axis=1)) + 1e-8 * _DECIBELS[:, None]


def _decibels_for(carried: Real) -> Real:
    """The SINR at which each modulation carries so many bits; both are ``(..., orders)``."""
    curves = enumerate(_information().T)
    return np.stack([np.interp(carried[..., n], curve, _DECIBELS) for n, curve in curves], axis=-1)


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
    steps = 100 * np.log10(np.clip(sinr, 1e-3, 1e5)) + 300.5
    carried = _information().take(steps.astype(np.intp), axis=0).mean(axis=0)
    shares = np.zeros((len(groups), len(carried)))
    for row, columns in zip(shares, groups, strict=True):
        row[list(columns)] = 1 / len(columns)
    return _decibels_for(shares @ carried)


class Ladder(NamedTuple):
    """The MCSs that a slot can carry, the index of each one's modulation, and the SINR it needs."""

    mcs: list[int]
    order: NDArray[np.intp]
    needed_db: Real


def ladder(layout: SlotLayout, table: str, layers: int) -> Ladder:
    blocks = [layout.block(table, 0, layers)]
    for mcs in range(1, len(mcs_table(table))):
        with suppress(ValueError):
            blocks.append(layout.block(table, mcs, layers))
    order = np.array([ORDERS.index(block.bits_per_symbol) for block in blocks])
    sizes = np.array([block.size for block in blocks])
    carried = (sizes + 24) / (len(layout.data) * layers)
    ideal = _decibels_for(carried[:, None].repeat(len(ORDERS), 1))[np.arange(len(order)), order]
    # The decoder's distance from capacity at a BLER of 10%, fitted in white noise.
    return Ladder([block.mcs for block in blocks], order, ideal + 0.7 + 25 / np.sqrt(sizes))


class Adapter:
    """Picks one user's MCS.

    The inner loop follows the MS's reports. They are some slots old, and the BS may since have
    changed its beams or the other users. So it keeps the *shortfall*, the noise that the MS
    reported beyond what the BS expected for that slot, and adds it to what it expects now.

    The outer loop moves a margin up for each first transmission that fails and down for each that
    passes, by steps that balance at the target.
    """

    def __init__(self, target_bler: float) -> None:
        self.margin_db = 0.0
        self._target, self._outcomes = target_bler, 0
        self._shortfall: Real | None = None

    @property
    def has_report(self) -> bool:
        return self._shortfall is not None

    def choose(self, steps: Ladder, expected_db: Real | None) -> int:
        """The highest MCS that should get through, or else the lowest."""
        if expected_db is None and self._shortfall is None:
            noise = np.ones(len(ORDERS))
        else:
            expected = _noise(expected_db)
            shortfall = _FIRST_SHORTFALL if self._shortfall is None else self._shortfall
            noise = np.maximum(expected + shortfall, expected / 4)
        within = steps.needed_db + self.margin_db <= -10 * np.log10(noise)[steps.order]
        return steps.mcs[int(within.nonzero()[0].max(initial=0))]

    def report(self, reported_db: Real, expected_db: Real | None) -> None:
        """Take in the MS's effective SINRs for a slot, and what the BS had expected of it."""
        latest = _noise(reported_db) - _noise(expected_db)
        earlier = latest if self._shortfall is None else self._shortfall
        self._shortfall = earlier + _LATEST * (latest - earlier)

    def acknowledge(self, passed: bool, steps: Ladder, mcs: int) -> None:
        """Take in how a first transmission fared."""
        # At either end of the table a margin would grow without effect, and then take long to undo.
        if mcs != steps.mcs[-1 if passed else 0]:
            step = max(_FIRST_STEP * 10 / (10 + self._outcomes), _LAST_STEP)
            margin = self.margin_db + step * ((not passed) - self._target)
            self.margin_db = min(max(margin, -_LARGEST_MARGIN), _LARGEST_MARGIN)
            self._outcomes += 1


def _noise(sinr_db: Real | None) -> Real:
    return np.zeros(len(ORDERS)) if sinr_db is None else 10 ** (-sinr_db / 10)
