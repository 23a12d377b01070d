"""The beams from which an MS chooses its RF combiner."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..arrays import ArraySize, grid
from ..matrices import Complex, Mask, adjoint, as_stack
from ..phases import phase_only, wiring

CODEBOOKS = ("dft", "dft-2d")


def select_beams(
    channel: Complex, chains: int, shape: ArraySize, bits: int, connectivity: str
) -> tuple[Complex, Complex]:
    """Each user's DFT beams of greatest 1-norm, W, and the intermediate channel W^H·H.

    ``channel`` is ``(..., N_MS, N_BS)``, and ``shape`` says which DFT: a number, or a grid. Beams
    are ranked as the shifters will form them, and one that repeats another comes last.
    """
    beams, repeats = _codebook(*grid(shape), bits)
    if connectivity == "full":
        best, intermediate = _ranked(as_stack(channel), beams, repeats, chains)
        leading = (*channel.shape[:-2], chains, -1)
        return beams.T[best].reshape(leading).mT, intermediate.reshape(leading)

    # Each subarray takes the best of the same beams, cut down to its own antennas.
    wired = wiring(len(beams), chains, connectivity)
    each = [np.abs(adjoint(beams[own]) @ channel[..., own, :]).sum(axis=-1) for own in wired.T]
    combiners = beams.T[np.stack(each, axis=-2).argmax(axis=-1)].mT * wired
    return combiners, adjoint(combiners) @ channel


def _ranked(
    channels: Complex, beams: Complex, repeats: Mask, chains: int
) -> tuple[NDArray[np.int64], Complex]:
    """The numbers of the best beams for each of a stack of channels, and what those beams hear."""
    from ...kernels.tiles import workspace
    from ..kernels.beam_ranking import rank_beams

    count, antennas, columns = channels.shape
    if antennas != len(beams):
        raise ValueError(f"the beams have {len(beams)} antennas, but the channel has {antennas}")
    rows, rough = beams.T.copy(), np.zeros((antennas + 1, antennas), np.complex64)
    rough[:-1] = rows
    room = (
        workspace(3 * antennas + 1),
        np.empty((2, antennas)),
        np.empty((antennas, columns), np.complex128),
    )
    best = np.empty((count, chains), np.int64)
    heard = np.empty((count, chains, columns), np.complex128)
    rank_beams(channels, rows, rough, repeats, *room, best, heard)
    return best, heard


@lru_cache(maxsize=16)
def _codebook(rows: int, columns: int, bits: int) -> tuple[Complex, Mask]:
    """The quantized beams as columns, and which of them coincide with an earlier one."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    turns = np.outer(row, row) % rows / rows + np.outer(column, column) % columns / columns
    # Many DFT phases lie midway between two states. The nudge keeps rounding errors from choosing.
    beams = phase_only(np.exp(2j * np.pi * (turns + (1e-12 if bits else 0.0))), bits)
    repeats = np.triu(np.abs(adjoint(beams) @ beams) > 1.0 - 1e-9, 1).any(axis=0)
    return beams, np.asarray(repeats)
