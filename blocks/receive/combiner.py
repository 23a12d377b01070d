"""One mobile station's whole receiver."""

from typing import Any

from ...runtime import Message, Stream, param
from ...runtime.stream.frames import Array
from ..linear.block import LinearMap
from ..messages import REALIZED_MS
from ..parameter_types import Count
from ..roles import Role
from ..spans import spanned
from .analog_combiner import AnalogCombiner


class Combiner(AnalogCombiner, name="combiner"):
    """Takes an MS's antennas to its streams: an analog and a baseband combiner in one block."""

    streams: Count = param("The number of this user's streams.")

    roles = Role.FRONT_END | Role.RECEIVER
    replayable = True
    outputs = (
        Stream("out", width="streams"),
        Message("realized", optional=True, holds=REALIZED_MS),
    )

    def on_weights(self, message: dict[str, Any]) -> None:
        self._steer(spanned(self, "weights", message, "codes"))
        self._baseband = spanned(self, "weights", message, "matrix").conj().mT
        self._equalizer: Any = None
        self._tell_realized(baseband=message["matrix"])

    def work(self, *arrays: Array) -> Array:
        (y,) = arrays
        if self._equalizer is None:
            from ...mimo.kernels.linear import Products

            self._equalizer = Products(self._baseband)
        out = self.buffer(len(y), self.streams)
        self._equalizer.apply(self._to_chains(y), out)
        return out

    def linear_map(self) -> LinearMap:
        return LinearMap(self._baseband @ super().linear_map().matrix)
