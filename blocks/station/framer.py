"""The BS's half of synchronization."""

from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ...runtime import Frame, Message, Stream, param
from ...runtime.stream.frames import Array
from ..lengths import Length
from ..messages import Precoding
from ..parameter_types import Count
from ..roles import Role
from .bursts import LinkBursts, TrainingBurst, burst_parts, training_bursts
from .layout import FIRST_TRAINING, Trains


class SyncFramer(Trains, LinkBursts, name="sync_framer"):
    """Puts each frame or slot at the BS's chains into a burst, for a ``synchronizer`` to find.

    The known parts go to all users at once, each on the strongest beam of its baseband precoder.
    With ``training``, its steps go into bursts of their own, which an ``analog_combiner`` finds.
    """

    users: Count = param("The number of mobile stations (MSs).")
    sample_rate: float | None = param("The output's sample rate.", default=None, unit="Hz", gt=0)
    most: Count = param(
        "The length of the longest frame that the block sends.", default=1 << 24, unit="vectors"
    )

    roles = Role.FRAMER
    replayable = True
    inputs = (
        Stream("in", multiple="_multiple"),
        Message("weights", holds=Precoding, steps="data_steps"),
    )
    outputs = (
        Stream("out", ratio="_fixed", per_call=True, sample_rate="sample_rate", bursts=True),
    )

    @property
    def taken(self) -> int:
        return self.layout.payload

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.layout.length, self.taken)

    @property
    def _multiple(self) -> int:
        return 1 if self.training else self.taken

    @property
    def _fixed(self) -> Fraction | None:
        return None if self.training else self.ratio

    @cached_property
    def _training_bursts(self) -> list[TrainingBurst]:
        shape = self.preamble, self.lead_in, self.roll_off
        return training_bursts(self.plan, self.grid, *shape) if self.plan else []

    def check(self) -> None:
        super().check()
        if self.plan and not self.plan.beacons:
            raise ValueError("training in bursts needs beacons = true")
        if self.grid and self.grid.long_prefix:
            raise ValueError("bursts keep no half milliseconds, so their ofdm has no long_prefix")
        _ = self._training_bursts

    def expected_length(self, arriving: Length) -> Length:
        lead = sum(each.length for each in self._training_bursts)
        return arriving._replace(
            vectors=arriving.vectors * float(self.ratio), pilots_per_epoch=lead
        )

    def longest_frame(self, vectors: int, width: int) -> int:
        return min(self.most, self.layout.length)

    def bytes_held(self, vectors: int, width: int) -> int:
        return 32 * width * sum(each.length for each in self._training_bursts)

    def start(self) -> None:
        self._waiting: list[Array] = []
        _ = self.layout.detector  # Shaping its preamble compiles the filter that shapes each burst.

    def on_weights(self, message: Precoding) -> None:
        self._beam = _common_beam(message["matrix"], self.users)

    def work(self, chains: Array) -> None:
        number = self.frame.step - FIRST_TRAINING
        burst = next((each for each in self._training_bursts if number in each.steps), None)
        length = sum(burst.lengths) if burst else self.taken
        self._waiting.append(chains)
        if sum(map(len, self._waiting)) < length:
            return
        gathered = np.vstack(self._waiting) if len(self._waiting) > 1 else chains
        whole = len(gathered) // length * length
        self._waiting = [gathered[whole:]] * (whole < len(gathered))
        for payload in gathered[:whole].reshape(-1, length, chains.shape[1]):
            if burst is None:
                for piece in self._pieces(self.layout.modulate(payload, self._beam)):
                    self.emit("out", piece)
                continue
            for step, samples in burst.modulate(payload).items():
                for piece in self._pieces(samples):
                    self.emit("out", Frame(piece, self.frame.epoch, FIRST_TRAINING + step))

    def slot_format(self) -> dict[str, Any]:
        """Under ``burst_format``, what it adds to the precoder's."""
        return {"burst_format": burst_parts(self.layout, self._training_bursts).plain()}

    result = slot_format

    def _pieces(self, samples: Array) -> list[Array]:
        longest = self.longest_frame(0, 0)
        return [samples[first : first + longest] for first in range(0, len(samples), longest)]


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
