"""An MS's digital stage on a resource grid."""

from fractions import Fraction
from typing import Any

import numpy as np

from ...mimo.reception import mmse
from ...phy.ofdm.pilots import Pilots
from ...phy.ofdm.waveform import per_subcarrier
from ...runtime import Message, Stream, param
from ...runtime.stream.frames import Array
from ..extent import Length
from ..messages import MS_WEIGHTS, REALIZED_BASEBAND
from ..parameter_types import Count, check_user
from ..roles import Role
from .grid import OnGrid


class GridEqualizer(OnGrid, name="grid_equalizer"):
    """Takes an MS's chains to its streams, by an unbiased MMSE equalizer for each subcarrier.

    On a grid with pilots it estimates the channel and the interference in each slot, and tracks
    the phase of each symbol. Without them it uses the controller's ``matrix``. ``sinr`` has each
    data element's linear SINR as the MS knows it. Both outputs are 0 where a stream is off.
    """

    users: Count = param("The number of mobile stations (MSs) in the link.")
    user: int = param("The index of this MS, counted from 0.", default=0, ge=0)
    chains: Count = param("The number of RF chains.")
    streams: Count = param("The number of this user's streams.")

    roles = Role.RECEIVER
    replayable = True
    inputs = (
        Stream("in", width="chains", multiple="slot_elements"),
        Message("weights", optional=True, holds=MS_WEIGHTS),
    )
    outputs = (
        Stream("out", width="streams", ratio="ratio"),
        Stream("sinr", width="streams", dtype="float32", ratio="ratio", optional=True),
        Message("realized", optional=True, holds=REALIZED_BASEBAND),
    )

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.data_elements, self.slot_elements)

    def check(self) -> None:
        check_user(self.user, self.users)
        self._pilots = Pilots(self.grid, self.users, self.streams) if self.ratio < 1 else None

    def expected_length(self, arriving: Length) -> Length:
        return Length(arriving.vectors * float(self.ratio), arriving.frames)

    def start(self) -> None:
        if not (self._pilots or self.connected("weights")):
            raise ValueError("its grid has no pilots, so its input weights must be connected")
        self._active = np.ones((self.grid.subcarriers, self.streams), bool)

    def on_weights(self, message: dict[str, Any]) -> None:
        self._active = message["active"]
        #: What the controller told it: E* ``(subcarriers, chains, streams)``, or None.
        self.told: Any = None if self._pilots else message["matrix"].conj()
        self._sinr: Any = message.get("sinr")
        if self.connected("realized"):
            self.publish("realized", {"baseband": message.get("matrix")})

    def work(self, elements: Array) -> tuple[Array, Array | None]:
        slots = elements.reshape(-1, self.slot_elements, self.chains)
        if self._pilots:
            each = [self._learn_and_apply(self._pilots, slot) for slot in slots]
            symbols, sinrs = np.concatenate([symbols for symbols, _ in each]), [s for _, s in each]
        else:
            symbols, sinrs = per_subcarrier(self.told, elements), [self._sinr] * len(slots)
        if not self.connected("sinr"):
            return symbols, None
        by_slot = np.array(sinrs, np.float32)[:, None, self.grid.data_subcarriers]
        return symbols, by_slot.repeat(self.grid.data_symbols, axis=1).reshape(symbols.shape)

    def _learn_and_apply(self, pilots: Pilots, slot: Array) -> tuple[Array, Array]:
        grid = self.grid
        channel, covariance = pilots.estimate(slot, self.user)
        equalizers, sinr, _ = mmse(channel * self._active.T, covariance)
        matrices = equalizers.transpose(2, 0, 1).conj().astype(np.complex64, order="C")
        symbols = per_subcarrier(matrices, slot[grid.pilot_symbols * grid.subcarriers :])
        by_symbol = symbols.reshape(grid.data_symbols, grid.subcarriers, self.streams)
        return pilots.steadied(by_symbol, sinr.T, self.user), sinr.T
