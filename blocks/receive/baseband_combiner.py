"""An MS's digital stage, for a link that has something between it and the analog stage."""

from typing import Any

from ...runtime import Message, Stream, param
from ..linear.block import LinearBlock, LinearMap
from ..messages import MS_WEIGHTS, REALIZED_BASEBAND
from ..parameter_types import Count
from ..roles import Role


class BasebandCombiner(LinearBlock, name="baseband_combiner"):
    """Takes an MS's RF chains to its streams: the baseband combiner M, and an equalizer.

    Both are the ``matrix`` of a message on ``weights``, which ``realized`` repeats as ``baseband``.
    """

    chains: Count = param("The number of RF chains.")
    streams: Count = param("The number of this user's streams.")

    roles = Role.RECEIVER
    replayable = True
    inputs = (Stream("in", width="chains"), Message("weights", holds=MS_WEIGHTS))
    outputs = (
        Stream("out", width="streams"),
        Message("realized", optional=True, holds=REALIZED_BASEBAND),
    )

    def on_weights(self, message: dict[str, Any]) -> None:
        self._map = LinearMap(message["matrix"].conj().T)
        if self.connected("realized"):
            self.publish("realized", {"baseband": message["matrix"]})

    def linear_map(self) -> LinearMap:
        return self._map
