"""What a beacon sends: one burst of known QPSK symbols, again and again.

Beacons that are already set up, and recordings of them, depend on every number here.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...phy.coding.scrambling import gold_sequence
from ...phy.modulation import modulate
from ...phy.sync import BurstFormat
from ..devices.interfaces import Frame

BURST = BurstFormat(
    payload=1024, samples_per_symbol=4, roll_off=0.35, preamble=128, pilot_spacing=32, lead_in=32
)
#: The rms of the symbols, at which the pulses' peaks stay within a full scale of 1.
LEVEL = 0.7

_SEQUENCE = 0x0566


@cache
def beacon_labels() -> NDArray[np.uint8]:
    """``(payload, 1)``: the two bits of each symbol."""
    bits = gold_sequence(_SEQUENCE, 2 * BURST.payload).astype(np.uint8).reshape(-1, 2)
    labels: NDArray[np.uint8] = (bits[:, :1] << 1 | bits[:, 1:]).astype(np.uint8)
    labels.setflags(write=False)
    return labels


def beacon_waveform() -> Frame:
    """``(vectors, 1)``: the burst that ``hybd run phaser`` decodes, for `Radio.send` to repeat."""
    return BURST.modulate(modulate(beacon_labels(), 2)) * np.float32(LEVEL)
