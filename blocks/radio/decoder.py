"""From captures of a beacon to its symbols."""

from typing import Any

import numpy as np

from ...hw.calibrating.beacon import BURST, beacon_labels
from ...phy.sync import find_bursts
from ...runtime import Block, RunError, Stream, param
from ...runtime.stream.frames import Array
from ..lengths import Length
from ..roles import Role

#: So many vectors hold a whole burst, wherever they begin.
SHORTEST_CAPTURE = 2 * BURST.length

# A run that has decoded nothing in so many captures will not.
_PATIENCE = 20


class BeaconDecoder(Block, name="beacon_decoder"):
    """Finds the beacon's bursts in each capture, and combines the chains by maximum ratio.

    It sends each burst's symbols, and on ``reference`` the bits that a beacon always sends.
    """

    frame_length: int = param(
        "The length of a capture.", default=16384, unit="vectors", ge=SHORTEST_CAPTURE
    )
    sample_rate_hz: float | None = param(
        "The sample rate. By default, it is that of the input stream.",
        default=None,
        unit="Hz",
        gt=0,
    )

    roles = Role.RECEIVER
    replayable = True
    inputs = (Stream("in", multiple="frame_length"),)
    outputs = (
        Stream("out", width=1, sample_rate="symbol_rate_hz", per_call=True),
        Stream(
            "reference",
            width=1,
            dtype="uint8",
            sample_rate="symbol_rate_hz",
            per_call=True,
            optional=True,
        ),
    )

    @property
    def symbol_rate_hz(self) -> float | None:
        rate = self.sample_rate_hz or self.formats["in"].sample_rate
        return rate and rate / BURST.samples_per_symbol

    def expected_length(self, arriving: Length) -> Length:
        return Length(arriving.vectors * BURST.payload / BURST.length, arriving.frames)

    def start(self) -> None:
        self._captures = self._bursts = self._missed = 0
        self._offsets = 0.0

    def work(self, samples: Array) -> tuple[Array, Array] | None:
        symbols = []
        for capture in np.split(samples, len(samples) // self.frame_length):
            bursts = find_bursts(capture, BURST)
            self._captures += 1
            self._bursts += len(bursts)
            self._missed += max(0, self.frame_length // BURST.length - 1 - len(bursts))
            self._offsets += sum(burst.offset for burst in bursts)
            symbols += [burst.symbols[:, None] for burst in bursts]
        if self._captures >= _PATIENCE:
            self.finish()
        if not symbols:
            return None
        return np.concatenate(symbols), np.tile(beacon_labels(), (len(symbols), 1))

    def finish(self) -> None:
        if self._captures and not self._bursts:
            raise RunError(
                "the signal holds none of the beacon's bursts; check that it is sent at the same "
                'sample rate, or set air.beacon = "tone" to find its direction alone'
            )

    def result(self) -> dict[str, Any]:
        """Under ``decoded``, the bursts decoded and missed, and their carrier's offset."""
        rate, bursts = self.symbol_rate_hz, self._bursts
        offset_hz = None
        if rate and bursts:
            offset_hz = rate * BURST.samples_per_symbol * self._offsets / bursts
        return {
            "decoded": {
                "decoded_bursts": bursts,
                "missed_bursts": self._missed,
                "carrier_offset_hz": offset_hz,
            }
        }
