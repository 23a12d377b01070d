"""The BS's digital stage on a resource grid."""

from fractions import Fraction
from typing import Any

import numpy as np

from ...phy.ofdm.pilots import Pilots
from ...phy.ofdm.waveform import per_subcarrier
from ...runtime import Message, Stream, param
from ...runtime.stream.frames import Array
from ..extent import Length
from ..messages import PRECODER
from ..parameter_types import Count
from .grid import OnGrid


class SubbandPrecoder(OnGrid, name="subband_precoder"):
    """Puts a slot's data and pilots on the grid, and applies each subband's precoder B to both."""

    users: Count = param("The number of mobile stations (MSs).")
    streams: Count = param("The number of streams for each user.")
    chains: Count = param("The number of RF chains at the BS.")

    replayable = True
    inputs = (
        Stream("in", width="width", multiple="data_elements"),
        Message("weights", holds=PRECODER),
    )
    outputs = (Stream("out", width="chains", ratio="ratio"),)

    @property
    def width(self) -> int:
        return self.users * self.streams

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.slot_elements, self.data_elements)

    def check(self) -> None:
        self._pilots = Pilots(self.grid, self.users, self.streams) if self.ratio > 1 else None

    def expected_length(self, arriving: Length) -> Length:
        return arriving._replace(vectors=arriving.vectors * float(self.ratio))

    def bytes_held(self, vectors: int, width: int) -> int:
        return 8 * self.chains * self.width * self.grid.subcarriers

    def start(self) -> None:
        self._slots = self._epochs = self._training_elements = 0

    def on_weights(self, message: dict[str, Any]) -> None:
        shape = (self.grid.subbands, self.chains, self.width)
        if np.shape(message["matrix"]) != shape:
            raise ValueError(f"its matrix should be {shape}, but is {np.shape(message['matrix'])}")
        #: B for each subband, ``(subbands, chains, streams)``.
        self.matrices: Array = message["matrix"].astype(np.complex64, copy=False)
        self._transposed: Array | None = None
        self._epochs += 1

    def work(self, data: Array) -> Array | None:
        if self._transposed is None:
            self._transposed = self.matrices.mT[self.grid.subband_of]
        return per_subcarrier(self._transposed, self.fill(data))

    def fill(self, data: Array) -> Array:
        """Whole slots, before the precoder."""
        self._slots += len(data) // self.data_elements
        return self._pilots.insert(data) if self._pilots else data

    def result(self) -> dict[str, Any]:
        """How many elements of each kind were sent, and the part of the time that prefixes took."""
        sent = {
            "data": self._slots * self.data_elements,
            "pilots": self._slots * (self.slot_elements - self.data_elements),
            "training": self._training_elements,
            "epochs": self._epochs,
        }
        return {
            "sent_vectors": sent,
            "prefix_share": self.grid.prefix_samples / self.symbol_samples,
        }
