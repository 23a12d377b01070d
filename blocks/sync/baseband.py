"""Digital beamforming for single-carrier bursts, each of which has its own pilots."""

from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ...mimo.estimation.estimators import pilot_equalizer
from ...runtime import Block, Message, Stream, param
from ...runtime.stream.frames import Array
from ..extent import Length
from ..messages import MS_WEIGHTS, PRECODER, REALIZED_BASEBAND
from ..parameter_types import Count, check_user
from ..roles import Role
from .layout import pilot_vectors, stream_pilots


class _PilotedFrames(Block):
    users: Count = param("The number of mobile stations (MSs) in the link.")
    streams: Count = param("The number of streams for each user.")
    ms_chains: Count = param("The number of RF chains at each MS.")
    data: Count = param("The length of the data in each burst.", default=2048, unit="vectors")

    @property
    def width(self) -> int:
        return self.users * self.streams

    @cached_property
    def pilots(self) -> Array:
        return stream_pilots(self.width, self.ms_chains)

    @property
    def payload(self) -> int:
        return pilot_vectors(self.width, self.ms_chains) + self.data

    def bytes_held(self, vectors: int, width: int) -> int:
        """The pilots of all streams, and the burst that is being gathered."""
        return 16 * (self.payload - self.data) * self.width + 16 * self.payload * width


class BurstPrecoder(_PilotedFrames, name="burst_precoder"):
    """Puts orthogonal pilots before each burst's data, and applies the baseband precoder B.

    Zeros fill the last burst.
    """

    chains: Count = param("The number of RF chains at the BS.")

    replayable = True
    inputs = (Stream("in", width="width", multiple=1), Message("weights", holds=PRECODER))
    outputs = (Stream("out", width="chains", ratio="ratio"),)

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.payload, self.data)

    def expected_length(self, arriving: Length) -> Length:
        return arriving._replace(vectors=arriving.vectors * float(self.ratio))

    def start(self) -> None:
        from ...mimo.kernels import Product

        self._product_of = Product
        self._waiting = np.empty((0, self.width), np.complex64)
        self._bursts = self._epochs = 0

    def on_weights(self, message: dict[str, Any]) -> None:
        if len(self._waiting):
            raise ValueError(f"an epoch ends within a burst; make it a multiple of {self.data}")
        self._product = self._product_of(message["matrix"])
        self._epochs += 1

    def work(self, symbols: Array) -> None:
        self._waiting = np.concatenate([self._waiting, symbols])
        while len(self._waiting) >= self.data:
            self._send()

    def finish(self) -> None:
        if len(self._waiting):
            self._send()

    def result(self) -> dict[str, Any]:
        """How many vectors of each kind were sent, and in how many epochs."""
        sent = {"data": self._bursts * self.data, "pilots": self._bursts * len(self.pilots)}
        return {"sent_vectors": sent | {"training": 0, "epochs": self._epochs}}

    def _send(self) -> None:
        data, self._waiting = np.split(self._waiting, [self.data])
        payload = np.zeros((self.payload, self.width), np.complex64)
        np.concatenate([self.pilots, data], out=payload[: len(self.pilots) + len(data)])
        out = self.buffer(self.payload, self.chains)
        self._product.apply(payload, out)
        self._bursts += 1
        self.emit("out", out)


class BurstEqualizer(_PilotedFrames, name="burst_equalizer"):
    """Takes an MS's chains to its streams, by an MMSE equalizer from each burst's own pilots.

    Of the controller's ``matrix`` it uses only which columns are zero: those streams are off.
    """

    user: int = param("The index of this MS, counted from 0.", default=0, ge=0)

    roles = Role.RECEIVER
    replayable = True
    inputs = (
        Stream("in", width="ms_chains", multiple="payload"),
        Message("weights", optional=True, holds=MS_WEIGHTS),
    )
    outputs = (
        Stream("out", width="streams", ratio="ratio"),
        Message("realized", optional=True, holds=REALIZED_BASEBAND),
    )

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.data, self.payload)

    def check(self) -> None:
        check_user(self.user, self.users)

    def expected_length(self, arriving: Length) -> Length:
        return arriving._replace(vectors=arriving.vectors * float(self.ratio))

    def start(self) -> None:
        self._active = np.ones(self.streams, bool)
        self._told: Array | None = None

    def on_weights(self, message: dict[str, Any]) -> None:
        self._told, self._active = message["matrix"], message["matrix"].any(axis=0)

    def work(self, chains: Array) -> Array:
        own = self.pilots[:, self.user * self.streams :][:, : self.streams]
        symbols = []
        for burst in chains.reshape(-1, self.payload, self.ms_chains):
            heard, data = np.split(burst, [len(own)])
            combiner, _ = pilot_equalizer(heard.astype(np.complex128), own, self._active)
            symbols.append(data @ combiner.conj().astype(np.complex64))
            if self._told is not None and self.connected("realized"):
                # The formula knows no missed burst, so it is then given the controller's combiner.
                self.publish("realized", {"baseband": combiner if heard.any() else self._told})
            self._told = None
        return np.concatenate(symbols)
