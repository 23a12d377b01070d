"""A station's analog stage, when it sends."""

from typing import Any

from ...runtime import Message, Stream
from ...runtime.authoring.batches import epoch_ends
from ...runtime.stream.frames import Array
from ..linear.block import Part
from ..linear.response import Response, over_time
from ..messages import Codes, Realized
from ..roles import Role
from .front_end import FrontEnd


class RFStage(FrontEnd, name="rf_stage", batches=True):
    """Takes a station's chains to its antennas through the phase shifters: the RF precoder F."""

    roles = Role.TRANSMITTER
    replayable = True
    inputs = (Stream("in", width="chains"), Message("weights", optional=True, holds=Codes))
    outputs = (
        Stream("out", width="antenna_count"),
        Message("realized", optional=True, holds=Realized),
    )

    def on_weights(self, message: Codes) -> None:
        self._set_beams(message)
        if not message.get("training"):
            self._tell_realized(receiving=False)

    def work(self, *arrays: Array) -> Array:
        return self._station.send(arrays[0], self.buffer, epoch_ends(self))

    def linear_map(self) -> Response:
        return Response(over_time(self._weights(receiving=False)))

    def _fusion_end(self) -> Part | None:
        return "head" if self._is_linear_in_array_alone() else None

    def _inner_map(self) -> Response:
        return Response(over_time(self._array.terms()))

    def _before(self, x: Array) -> Array:
        x = self._station.through_chains(x, receiving=False)
        return self._array.spread(x)

    def _levels(self) -> dict[str, Any]:
        # A subarray's beam has 1/chains of the norm, so each chain drives it that much harder.
        return {"signal_power": 1.0 if self.connectivity == "subarray" else 1 / self.chains}
