"""Where a channel's paths fall within the cyclic prefix, once each MS has timed itself."""

import math
from typing import Any

import numpy as np

from ...mimo.channels import Multipath
from ...phy import ResourceGrid
from ...phy.filters.delay_line import interference_share, reach

#: Paths may lag the first by this many symbols. The medium's filters grow with it.
MOST_SYMBOLS_LATE = 4
#: ISI of more than this part of the power is worth a warning.
NOTABLE_ISI = 1e-3


def timed(channel: Multipath, grid: ResourceGrid) -> Multipath:
    """The channel as the MSs' FFT windows see it.

    Each MS puts its first path a few whole samples into the prefix, which leaves room on both
    sides for the filters that delay by a fraction of a sample. No rate depends on this shift.
    If the paths do not all fit, it ignores the earliest ones that together hold a negligible part
    of the power, and those are moved to the first path that it does not ignore.
    """
    first, rate = channel.delays.min(axis=-1), grid.sample_rate_hz
    if (crowded := np.ptp(channel.delays, axis=-1) > grid.echo_seconds).any():
        first = np.where(crowded, _first_notable(channel), first)
    span = channel.delays.max(axis=-1) - first
    if span.max() * grid.spacing_hz > MOST_SYMBOLS_LATE:
        raise ValueError(
            f"the channel has a path {1e6 * span.max():.3g} µs after its first, but the limit is "
            f"{MOST_SYMBOLS_LATE} symbols, or {1e6 * MOST_SYMBOLS_LATE / grid.spacing_hz:.3g} µs "
            f"at ofdm.spacing_khz = {grid.spacing_khz}; if a file's delays are not in seconds, "
            "set channel.delay_unit"
        )
    # Squint gets a fixed allowance, so that a draw is timed alike alone and in a batch.
    wanted = reach(grid) + math.ceil(grid.echo_samples / 32)
    spare = np.floor((grid.echo_samples - span * rate) / 2 + 1e-6)
    lead = np.where(spare < 0, grid.echo_samples // 32, np.minimum(spare, wanted))
    return channel.with_delays(
        np.maximum(channel.delays - first[..., None], 0) + lead[..., None] / rate
    )


def _first_notable(channel: Multipath) -> Any:
    """The delay before which a negligible part of each user's power arrives."""
    order = np.argsort(channel.delays, axis=-1)
    arrived = np.take_along_axis(channel.powers(), order, -1).cumsum(axis=-1)
    index = np.argmax(arrived >= NOTABLE_ISI * arrived[..., -1:], axis=-1, keepdims=True)
    return np.take_along_axis(channel.delays, np.take_along_axis(order, index, -1), -1)[..., 0]


def late_share(channel: Multipath, grid: ResourceGrid) -> float:
    """The part of a timed channel's power that becomes ISI, as a mean over its users."""
    if channel.delays.max() <= grid.echo_seconds * (1 + 1e-9):
        return 0.0
    powers = channel.powers()
    late = (powers * interference_share(grid, channel.delays)).sum(axis=-1)
    return float(np.mean(late / np.maximum(powers.sum(axis=-1), 1e-300)))
