"""One mobile station's receiver."""

from typing import Any

from ..runtime import Message, Stream, param
from ..runtime.frames import Array
from .fields import Count
from .front_end import FrontEnd
from .linear import LinearMap


class Combiner(FrontEnd, name="combiner"):
    """Takes an MS's antennas to its streams: the RF combiner W, then M and an equalizer."""

    streams: Count = param("This user's streams.")
    user: int = param("Which MS this is.", default=0, ge=0)

    side = "ms"
    inputs = (Stream("in", width="antenna_count"), Message("weights"))
    outputs = (Stream("out", width="streams"),)

    @property
    def index(self) -> int:
        return self.user

    def on_weights(self, message: dict[str, Any]) -> None:
        self._steer(message["codes"])
        self._baseband = message["matrix"].conj().T
        self._equalizer: Any = None

    def work(self, *arrays: Array) -> Array:
        (y,) = arrays
        if self._equalizer is None:
            from ..mimo.kernels import Product

            self._equalizer = Product(self._baseband)
        if self._array:
            y = self._array.receive(y)
        out = self.buffer(len(y), self.streams)
        self._equalizer.apply(self._chains.receive(y), out)
        return out

    def linear_map(self) -> LinearMap:
        chains, array = self._responses()
        matrix = self._baseband @ chains
        return LinearMap(matrix if array is None else matrix @ array.conj().T)
