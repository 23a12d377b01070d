"""From an OFDM modulator through the air to every demodulator, as a matrix for each subcarrier.

None of these blocks is such a matrix by itself. Together they are, while every path lies within
the prefix and the channel moves little within a symbol.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...mimo.channels.band import MovingBand, MultipathBand
from ...mimo.matrices import adjoint
from ...runtime import Block, Graph
from ...runtime.stream.frames import Array
from ..control.views import equivalents
from ..linear.block import LinearBlock
from ..linear.response import Response
from ..medium.emulator import ChannelEmulator
from ..station.ofdm import OfdmDemodulator, OfdmModulator
from .network import times


class Obstacle(Exception):
    """Why some blocks do not fuse. ``block`` is the one that the reason speaks of, if any."""

    def __init__(self, reason: str, block: str | None = None) -> None:
        super().__init__(f"{block} stays: {reason}" if block else reason)
        self.reason, self.block = reason, block


def sole_reader(graph: Graph, nodes: Mapping[str, str], block: Block, port: str = "out") -> Block:
    """The block that takes a stream, unless others do too or it is on another node."""
    readers = [c.target for c in graph.connections if c[:2] == (block.name, port)]
    if len(readers) != 1:
        raise Obstacle(f"the output of {block.name} is read by {' and '.join(readers)}")
    if nodes.get(block.name) != nodes.get(readers[0]):
        raise Obstacle(f"the output of {block.name} goes to another node, to {readers[0]}")
    return graph.blocks[readers[0]]


@dataclass(frozen=True)
class Passage:
    """``sending`` and each MS's ``hearing`` are the linear blocks that work on time samples."""

    modulator: OfdmModulator
    sending: Sequence[LinearBlock]
    medium: ChannelEmulator
    hearing: Sequence[Sequence[LinearBlock]]
    demodulators: Sequence[OfdmDemodulator]

    @property
    def members(self) -> list[Block]:
        hearing = [block for each in self.hearing for block in each]
        return [self.modulator, *self.sending, self.medium, *hearing, *self.demodulators]

    @classmethod
    def around(
        cls,
        medium: ChannelEmulator,
        graph: Graph,
        nodes: Mapping[str, str],
        reasons: Mapping[str, str | None],
    ) -> "Passage":
        """Follow the streams both ways from a medium, unless something else needs their samples.

        ``reasons`` says of each block why it is not linear, or is None where it is.
        """
        edges = [c for c in graph.connections if c.output in graph.blocks[c.source].formats]

        after = partial(sole_reader, graph, nodes)

        def before(block: Block) -> Block:
            (edge,) = (c for c in edges if c.target == block.name)
            after(graph.blocks[edge.source], edge.output)
            return graph.blocks[edge.source]

        def linear(block: Block) -> LinearBlock:
            if reason := reasons[block.name]:
                raise Obstacle(reason, block.name)
            assert isinstance(block, LinearBlock)
            return block

        def in_line(block: Block) -> LinearBlock:
            member, streams = linear(block), [port.name for port in block.ports() if port.is_stream]
            if len(streams) != 2 or streams[1] != "out":
                raise Obstacle('it has other streams than one input and "out"', block.name)
            return member

        linear(medium)
        sending: list[LinearBlock] = []
        while not isinstance(first := before(sending[0] if sending else medium), OfdmModulator):
            sending.insert(0, in_line(first))
        hearing: list[list[LinearBlock]] = [[] for _ in range(medium.users)]
        lasts = []
        for user, own in enumerate(hearing):
            block = after(medium, f"ms{user}")
            while not isinstance(block, OfdmDemodulator):
                own.append(in_line(block))
                block = after(block)
            lasts.append(block)
        if any(each.grid != medium.grid for each in (first, *lasts)):
            raise Obstacle("its grid is not that of the blocks around it", medium.name)
        return cls(first, sending, medium, hearing, lasts)


class PassageDuring:
    """A passage during one epoch, with all that the steps of a moving channel have in common."""

    def __init__(self, passage: Passage) -> None:
        self._grid, medium = passage.modulator.grid, passage.medium
        channel, self._instants = medium.channel_in_steps()
        offsets = self._grid.subband_offsets_hz, self._grid.offsets_hz
        self._band = MultipathBand(channel, *offsets)
        self._moving = MovingBand(channel, *offsets)
        power = medium._noise_power
        self._chains = [_chained(each, medium.ms_antennas, power) for each in passage.hearing]
        self._combiners = adjoint(np.array([matrix for matrix, _ in self._chains]))
        self._precoder, noise = _chained(passage.sending, passage.modulator.formats["in"].width, 0)
        if noise.any():
            names = " and ".join(b.name for b in passage.sending if _is_noisy(b.linear_map()))
            raise ValueError(
                f"{names} adds noise before the medium, which cannot be fused on a grid; "
                "set run.fuse = false"
            )

    def at(self, step: int) -> "PassageAt":
        return PassageAt(self, step)

    def matrices(self, step: int) -> Iterator[tuple[slice, Array]]:
        """The response at some subcarriers at a time, with their slice. H is never formed."""
        band, instants = self._band, self._instants
        if instants is not None:
            band = self._moving.at(instants[min(step, len(instants) - 1)])
        for part, equivalent in equivalents(self._grid, band, self._combiners, self._precoder):
            yield part, equivalent.reshape(len(equivalent), -1, equivalent.shape[-1])

    @cached_property
    def noise_factor(self) -> Array:
        """The same on every subcarrier, with a block for each MS."""
        covariances = np.array([each for _, each in self._chains])
        return independent_noise(covariances * self._grid.occupancy)


def independent_noise(covariances: Array) -> Array:
    """A factor of the noise at all MSs' chains, from its covariance ``(users, chains, chains)``."""
    values, vectors = np.linalg.eigh(covariances)
    # The Hermitian root is the only one that does not depend on how LAPACK picks the vectors.
    roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ adjoint(vectors)
    users, chains, _ = roots.shape
    whole = np.zeros((users, chains, users, chains), np.complex64)
    np.einsum("kakb->kab", whole)[...] = roots
    return whole.reshape(users * chains, -1)


class PassageAt(NamedTuple):
    """A passage during one step of its epoch, as an `Operator`."""

    epoch: PassageDuring
    step: int

    def after(self, arriving: Array | None) -> Array | None:
        parts: list[Any] = [
            times(rows, arriving if arriving is None or arriving.ndim == 2 else arriving[part])
            for part, rows in self.epoch.matrices(self.step)
        ]
        return np.asarray(parts[0]) if len(parts) == 1 else np.concatenate(parts)

    def before(self, effect: Array | None) -> Array | None:
        return times(effect, self.after(None))

    def noise(self, effect: Array | None) -> Array | None:
        single = None if effect is None else effect.astype(np.complex64, copy=False)
        return times(single, self.epoch.noise_factor)


def _is_noisy(response: Response) -> bool:
    return bool(response.noise_power) or response.noise_factor is not None


def _chained(blocks: Sequence[LinearBlock], width: int, noise_power: float) -> tuple[Array, Array]:
    """The matrix of blocks in a row, and the covariance at their end of all white noise so far."""
    matrix: Array = np.eye(width)
    covariance: Array = noise_power * matrix
    for block in blocks:
        each = block.linear_map()
        if each.step_vectors or each.matrix.ndim > 2:
            raise ValueError(
                f"{block.name} works on a grid's time samples, and can be fused there only as one "
                "matrix for each epoch; set run.fuse = false"
            )
        matrix = each.matrix @ matrix
        passed = each.matrix @ covariance @ adjoint(each.matrix) if covariance.any() else 0
        covariance = passed + each.noise_power * np.eye(len(matrix))
        if (factor := each.noise_factor) is not None:
            covariance = covariance + factor @ adjoint(factor)
    return matrix, covariance
