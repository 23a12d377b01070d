"""The BS's half of synchronization."""

from fractions import Fraction
from typing import Any

import numpy as np

from ...runtime import Message, Stream, param
from ...runtime.stream.frames import Array
from ..extent import Length
from ..messages import PRECODER
from ..parameter_types import Count
from .layout import LinkBursts


class SyncFramer(LinkBursts, name="sync_framer"):
    """Puts each frame or slot at the BS's chains into a burst, for a ``synchronizer`` to find.

    The known parts go to all users at once, each on the strongest beam of its baseband precoder.
    """

    users: Count = param("The number of mobile stations (MSs).")
    sample_rate: float | None = param("The output's sample rate.", default=None, unit="Hz", gt=0)
    most: Count = param(
        "The length of the longest frame that the block sends.", default=1 << 24, unit="vectors"
    )

    replayable = True
    inputs = (Stream("in", multiple="taken"), Message("weights", holds=PRECODER))
    outputs = (Stream("out", ratio="ratio", sample_rate="sample_rate"),)

    @property
    def taken(self) -> int:
        return self.layout.payload

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.layout.length, self.taken)

    def expected_length(self, arriving: Length) -> Length:
        return arriving._replace(vectors=arriving.vectors * float(self.ratio))

    def longest_frame(self, vectors: int, width: int) -> int:
        return min(self.most, self.layout.length)

    def on_weights(self, message: dict[str, Any]) -> None:
        self._beam = _common_beam(message["matrix"], self.users)

    def work(self, chains: Array) -> None:
        for payload in chains.reshape(-1, self.taken, chains.shape[1]):
            burst = self.layout.modulate(payload, self._beam)
            for first in range(0, len(burst), self.most):
                self.emit("out", burst[first : first + self.most])

    def result(self) -> dict[str, Any]:
        """``burst_share``: the part of a burst's time that its payload takes."""
        step = getattr(self.layout, "samples_per_symbol", 1)
        return {"burst_share": float(step / self.ratio)}


def _common_beam(precoders: Array, users: int) -> Array:
    """One vector over the chains, from B ``([subbands,] chains, streams)``, with B's power.

    It is the same in every subband. Their own precoders have unrelated phases, which would smear
    the preamble in time.
    """
    chains, streams = precoders.shape[-2:]
    by_user = precoders.reshape(-1, chains, users, streams // users).transpose(2, 1, 0, 3)
    columns = by_user.reshape(users, chains, -1).astype(np.complex128)
    powers = (abs(columns) ** 2).sum(axis=1)
    beams = columns[np.arange(users), :, powers.argmax(axis=1), None]
    for _ in range(4):  # The power method need not converge, since any strong beam will do.
        beams = columns @ (columns.conj().mT @ beams)
        beams /= np.linalg.norm(beams, axis=1, keepdims=True) + 1e-300
    return np.asarray(np.sqrt(powers.sum(axis=1) / by_user.shape[2]) @ beams[..., 0])
