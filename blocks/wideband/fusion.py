"""Collapses an OFDM link into one small matrix for each subcarrier."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ...mimo.matrices import adjoint
from ...mimo.schemes.band import MultipathBand
from ...phy.ofdm.waveform import per_subcarrier
from ...runtime import Block, Graph
from ...runtime.authoring.ports import Port
from ...runtime.planning.plan import Connection
from ...runtime.stream.frames import Array
from ..basic.merge import Merge
from ..linear.block import NOISE, LinearBlock
from ..linear.fused_block import End, Fused
from ..linear.fusing import Fusion, stand_in
from .equalizer import GridEqualizer
from .medium import MultipathEmulator
from .policy import View
from .precoder import SubbandPrecoder
from .waveform import OfdmDemodulator, OfdmModulator


@dataclass
class _Run:
    """The blocks from the precoder to the demodulators, and perhaps on to the merge.

    ``sending`` and each of ``hearing`` are the linear blocks that work on time samples.
    """

    medium: MultipathEmulator
    before: list[Any] = field(default_factory=list)
    sending: list[LinearBlock] = field(default_factory=list)
    hearing: list[list[LinearBlock]] = field(default_factory=list)
    demodulators: list[Block] = field(default_factory=list)
    equalizers: list[GridEqualizer] = field(default_factory=list)
    merge: list[Block] = field(default_factory=list)

    def members(self) -> list[Any]:
        hearing = [block for each in self.hearing for block in each]
        after = [*self.demodulators, *self.equalizers, *self.merge]
        return [*self.before, *self.sending, self.medium, *hearing, *after]


class _Obstacle(Exception):
    """Why the link does not fuse, as a sentence of `Fusion.limits`."""


def fuse_grid(graph: Graph, nodes: Mapping[str, str] | None = None) -> Fusion:
    """Fuse in place, around each multipath emulator. Its paths must lie within the prefix."""
    graph.check()
    report = Fusion()
    for medium in [b for b in graph.blocks.values() if isinstance(b, MultipathEmulator)]:
        try:
            run = _Search(graph, nodes or {}).around(medium)
        except _Obstacle as obstacle:
            report.limits.append(str(obstacle))
            continue
        names = [member.name for member in run.members()]
        inner = [c for c in graph.connections if {c.source, c.target} <= set(names)]
        name = stand_in(graph, names, inner, partial(_FusedGrid, run, inner))
        report.fused[name] = names
    return report


class _Search:
    """Follows the streams from a medium, for as long as nothing else needs their samples."""

    def __init__(self, graph: Graph, nodes: Mapping[str, str]) -> None:
        self._blocks, self._nodes = graph.blocks, nodes
        self._edges = [c for c in graph.connections if c.output in graph.blocks[c.source].formats]

    def around(self, medium: MultipathEmulator) -> _Run:
        run, block = _Run(medium), self._before(medium)
        while not isinstance(block, OfdmModulator):
            run.sending.insert(0, _linear(block))
            block = self._before(block)
        run.before = [self._before(block), block]
        for user in range(medium.users):
            run.hearing.append([])
            block = self._after(medium, f"ms{user}")
            while not isinstance(block, OfdmDemodulator):
                run.hearing[-1].append(_linear(block))
                block = self._after(block)
            run.demodulators.append(block)
        if type(run.before[0]) is not SubbandPrecoder:
            raise _Obstacle(f"{run.before[1].name} stays: it does not follow a subband_precoder")
        if any(each.grid != medium.grid for each in (*run.before, *run.demodulators)):
            raise _Obstacle(f"{medium.name} stays: its grid is not that of the blocks around it")
        try:
            self._extend(run)
        except _Obstacle:
            run.equalizers = []
        return run

    def _extend(self, run: _Run) -> None:
        """Take in the equalizers too, if they are told their weights and go straight to a merge."""
        run.equalizers = [self._after(each) for each in run.demodulators]
        if any(type(each) is not GridEqualizer or each.ratio < 1 for each in run.equalizers):
            raise _Obstacle
        names = [each.name for each in run.equalizers]
        (merge, *others) = {self._after(each) for each in run.equalizers}
        leaving = [(c.source, c.input) for c in self._edges if c.source in names]
        expected = {(name, f"in{number}") for number, name in enumerate(names)}
        if others or type(merge) is not Merge or set(leaving) != expected:
            raise _Obstacle
        if merge.streams != len(names):
            raise _Obstacle
        run.merge = [merge]

    def _before(self, block: Block) -> Any:
        (edge,) = (c for c in self._edges if c.target == block.name)
        self._after(self._blocks[edge.source], edge.output)
        return self._blocks[edge.source]

    def _after(self, block: Block, port: str = "out") -> Any:
        readers = [c.target for c in self._edges if c[:2] == (block.name, port)]
        if len(readers) != 1:
            raise _Obstacle(f"the output of {block.name} is read by {' and '.join(readers)}")
        if self._nodes.get(block.name) != self._nodes.get(readers[0]):
            raise _Obstacle(f"the output of {block.name} goes to another node, to {readers[0]}")
        return self._blocks[readers[0]]


def _linear(block: Block) -> LinearBlock:
    if not isinstance(block, LinearBlock):
        raise _Obstacle(f"{block.name} stays: it does not declare itself linear")
    if reason := block.nonlinearity():
        raise _Obstacle(f"{block.name} stays: {reason}")
    streams = [port.name for port in block.ports() if port.is_stream]
    if len(streams) != 2 or streams[1] != "out":
        raise _Obstacle(f'{block.name} stays: it has other streams than one input and "out"')
    return block


class _FusedGrid(Fused):
    """``y = A·x + L·w`` on each subcarrier, where ``w`` is white. L has a block for each MS."""

    def __init__(self, run: _Run, inner: Sequence[Connection], outer: set[End]) -> None:
        super().__init__(run.members(), inner, outer)
        self._run, self._precoder = run, run.before[0]
        self._grid = run.medium.grid

    def ports(self) -> list[Port]:
        ratio = Fraction(1) if self._run.merge else self._precoder.ratio
        leaving = {port.name for port in super().ports() if port.is_stream and not port.is_input}
        return [replace(p, ratio=ratio) if p.name in leaving else p for p in super().ports()]

    def start(self) -> None:
        from ...phy.ofdm.product import multiply

        multiply.load()
        super().start()
        self._warned, self._sent = False, 0

    def work(self, *arrays: Array) -> tuple[Array, ...]:
        run, grid = self._run, self._grid
        if self._stamp != (self.frame.epoch, self.frame.step):
            self._stamp = self.frame.epoch, self.frame.step
            self._matrices, self._noise = self._collapse()
        elements = self._precoder.fill(*arrays)
        out = per_subcarrier(self._matrices, elements)
        white = self.buffer(len(elements), self._noise.shape[1])
        self._kernels.fill_noise(run.medium.random_key(NOISE), self._sent, 1.0, white)
        if len(self._noise) > 1:
            per_subcarrier(self._noise, white, onto=out)
        else:
            out += white @ self._noise[0]
        self._sent += len(elements)
        if run.merge:
            return (out,)
        assert len(out) % grid.slot_elements == 0
        return tuple(np.split(out, run.medium.users, axis=1))

    def _collapse(self) -> tuple[Array, Array]:
        """A and L, transposed: ``(subcarriers, inputs, outputs)``. A flat L has one subcarrier."""
        run, grid, medium = self._run, self._grid, self._run.medium
        if medium.late_share and not self._warned:
            self._warned = True
            self.warn(
                "a channel has paths beyond the prefix, whose ISI a fused run leaves out; "
                "set run.fuse = false"
            )
        precoder, noise = _chained(run.sending, self._precoder.chains, 0.0)
        if noise.any():
            raise ValueError("noise that is added before the medium cannot be fused on a grid")
        power = 10 ** (-medium.snr_db / 10) / grid.occupancy
        chains = [_chained(blocks, medium.ms_antennas, power) for blocks in run.hearing]
        combiners = adjoint(np.array([matrix for matrix, _ in chains]))
        values, vectors = np.linalg.eigh(np.array([each for _, each in chains]) * grid.occupancy)
        # The Hermitian root is the only one that does not depend on how LAPACK picks the vectors.
        roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ adjoint(vectors)
        factors = roots.mT[None].astype(np.complex64)

        view = View(grid, MultipathBand(medium.channel, grid.subband_offsets_hz, grid.offsets_hz))
        baseband, parts = self._precoder.matrices, []
        for part, equivalent in view.equivalents(combiners, precoder):
            rows = equivalent.reshape(len(equivalent), -1, equivalent.shape[-1])
            parts.append(baseband[grid.subband_of[part]].mT @ rows.mT)
        matrices = np.concatenate(parts)
        if run.merge:
            equalizers = np.stack([each.told for each in run.equalizers], axis=1)
            matrices = matrices @ _block_diagonal(equalizers)
            return matrices, _block_diagonal(factors)[0] @ _block_diagonal(equalizers)
        return matrices, _block_diagonal(factors)


def _chained(blocks: Sequence[LinearBlock], width: int, noise_power: float) -> tuple[Array, Array]:
    """The matrix of blocks in a row, and the covariance at their end of all white noise so far."""
    matrix: Array = np.eye(width)
    covariance: Array = noise_power * matrix
    for each in (block.linear_map() for block in blocks):
        matrix = each.matrix @ matrix
        passed = each.matrix @ covariance @ adjoint(each.matrix) if covariance.any() else 0
        covariance = passed + each.noise_power * np.eye(len(matrix))
    return matrix, covariance


def _block_diagonal(blocks: Array) -> Array:
    """``(n, K, rows, columns)`` as ``(n, K·rows, K·columns)``."""
    count, users, rows, columns = blocks.shape
    whole = np.zeros((count, users, rows, users, columns), np.complex64)
    np.einsum("nkakb->nkab", whole)[...] = blocks
    return whole.reshape(count, users * rows, users * columns)
