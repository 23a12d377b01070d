"""The BS's digital stage."""

from typing import Any

from ...runtime import Message, Stream, param
from ..linear.block import LinearBlock, LinearMap
from ..messages import PRECODER
from ..parameter_types import Count
from ..spans import spanned


class BasebandPrecoder(LinearBlock, name="baseband_precoder"):
    """Applies the baseband precoder B, which cancels the interference between users."""

    streams: Count = param("The number of streams of all users together.")
    chains: Count = param("The number of RF chains at the BS.")

    replayable = True
    inputs = (Stream("in", width="streams"), Message("weights", holds=PRECODER))
    outputs = (Stream("out", width="chains"),)

    def on_weights(self, message: dict[str, Any]) -> None:
        self._map = LinearMap(spanned(self, "weights", message, "matrix"))

    def linear_map(self) -> LinearMap:
        return self._map
