"""The BS's analog stage."""

from typing import Any

from ...runtime import Message, Stream
from ...runtime.stream.frames import Array
from ..front_end import FrontEnd
from ..linear.block import LinearMap
from ..messages import BS_WEIGHTS, REALIZED_ARRAY
from ..roles import Role
from ..spans import spanned


class RFStage(FrontEnd, name="rf_stage"):
    """Takes the BS's chains to its antennas through the phase shifters: the RF precoder F."""

    roles = Role.TRANSMITTER
    replayable = True
    side = "bs"
    inputs = (Stream("in", width="chains"), Message("weights", optional=True, holds=BS_WEIGHTS))
    outputs = (
        Stream("out", width="antenna_count"),
        Message("realized", optional=True, holds=REALIZED_ARRAY),
    )

    def on_weights(self, message: dict[str, Any]) -> None:
        self._steer(spanned(self, "weights", message, "codes"))
        if not message.get("training"):
            self._tell_realized()

    def work(self, *arrays: Array) -> Array:
        x = self._chains.transmit(*arrays)
        if self._array is None:
            return self._antennas.apply(x, self.buffer(*x.shape)) if self._antennas else x
        return self._array.transmit(x, self.buffer(len(x), self.antenna_count))

    def linear_map(self) -> LinearMap:
        chains, array = self._responses()
        return LinearMap(chains if array is None else array @ chains)

    def _levels(self) -> dict[str, float]:
        # A subarray's beam has 1/chains of the norm, so each chain drives it that much harder.
        return {"signal_power": 1.0 if self.connectivity == "subarray" else 1 / self.chains}
