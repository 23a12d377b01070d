"""An MS's analog stage."""

from typing import Any

from ...runtime import Message, Stream, param
from ...runtime.stream.frames import Array
from ..front_end import FrontEnd
from ..linear.block import LinearMap
from ..messages import MS_WEIGHTS, REALIZED_ARRAY
from ..parameter_types import Decibels
from ..roles import Role


class AnalogCombiner(FrontEnd, name="analog_combiner"):
    """Takes an MS's antennas to its RF chains through the phase shifters: the RF combiner W.

    Of each message on ``weights`` it uses the phase ``codes``.
    """

    user: int = param("The index of this MS, counted from 0.", default=0, ge=0)
    snr_db: Decibels = param(
        "The link's SNR. An emulated noise figure adds to the noise that this sets.",
        default=0.0,
        unit="dB",
        live=True,
    )

    roles = Role.FRONT_END
    replayable = True
    side = "ms"
    inputs = (Stream("in", width="antenna_count"), Message("weights", holds=MS_WEIGHTS))
    outputs = (
        Stream("out", width="chains"),
        Message("realized", optional=True, holds=REALIZED_ARRAY),
    )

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
        if not message.get("training"):
            self._tell_realized()

    def work(self, *arrays: Array) -> Any:
        return self._to_chains(*arrays)

    def linear_map(self) -> LinearMap:
        chains, array = self._responses()
        return LinearMap(chains if array is None else chains @ array.conj().mT)

    def _to_chains(self, y: Array) -> Array:
        if self._antennas:
            y = self._antennas.apply(y, self.buffer(*y.shape))
        return self._chains.receive(self._array.receive(y) if self._array else y)

    def _levels(self) -> dict[str, float]:
        return {"noise_power": 10 ** (-self.snr_db / 10)}
