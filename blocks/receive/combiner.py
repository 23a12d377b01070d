"""One mobile station's receiver."""

from typing import Any

from ...runtime import Message, Stream, param
from ...runtime.frames import Array
from ..front_end import FrontEnd
from ..linear.block import LinearMap
from ..parameter_types import Count, Decibels


class Combiner(FrontEnd, name="combiner"):
    """Takes an MS's antennas to its streams: the RF combiner W, then M and an equalizer."""

    streams: Count = param("This user's streams.")
    user: int = param("Which MS this is.", default=0, ge=0)
    snr_db: Decibels = param(
        "The link's SNR, whose noise an emulated noise figure adds to.",
        default=0.0,
        unit="dB",
        live=True,
    )

    side = "ms"
    inputs = (Stream("in", width="antenna_count"), Message("weights"))
    outputs = (Stream("out", width="streams"), Message("realized", optional=True))

    @property
    def index(self) -> int:
        return self.user

    def start(self) -> None:
        super().start()
        self._opened_for = self.snr_db

    def changed(self) -> None:
        super().changed()
        if self._opened_for != self.snr_db:
            self._chains.close()
            self._chains, self._opened_for = self._open_chains(), self.snr_db

    def on_weights(self, message: dict[str, Any]) -> None:
        self._steer(message["codes"])
        self._baseband = message["matrix"].conj().T
        self._equalizer: Any = None
        self._tell_realized(baseband=message["matrix"])

    def work(self, *arrays: Array) -> Array:
        (y,) = arrays
        if self._equalizer is None:
            from ...mimo.kernels import Product

            self._equalizer = Product(self._baseband)
        out = self.buffer(len(y), self.streams)
        self._equalizer.apply(self._to_chains(y), out)
        return out

    def linear_map(self) -> LinearMap:
        chains, array = self._responses()
        matrix = self._baseband @ chains
        return LinearMap(matrix if array is None else matrix @ array.conj().T)

    def _to_chains(self, y: Array) -> Array:
        return self._chains.receive(self._array.receive(y) if self._array else y)

    def _levels(self) -> dict[str, float]:
        return {"noise_power": 10 ** (-self.snr_db / 10)}
