"""The beams from which an MS chooses its RF combiner."""

from functools import lru_cache

import numpy as np

from ..arrays import ArraySize, grid
from ..matrices import Complex, Mask, Real, adjoint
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
        norms = np.where(repeats, -1.0, _one_norms(beams, channel))
        combiners = beams.T[np.argsort(-norms, axis=-1, kind="stable")[..., :chains]].mT
    else:
        # Each subarray takes the best of the same beams, cut down to its own antennas.
        wired = wiring(len(beams), chains, connectivity)
        best = [_one_norms(beams[own], channel[..., own, :]).argmax(axis=-1) for own in wired.T]
        combiners = beams.T[np.stack(best, axis=-1)].mT * wired
    return combiners, adjoint(combiners) @ channel


def _one_norms(beams: Complex, channel: Complex) -> Real:
    norms: Real = np.abs(adjoint(beams) @ channel).sum(axis=-1)
    return norms


@lru_cache(maxsize=16)
def _codebook(rows: int, columns: int, bits: int) -> tuple[Complex, Mask]:
    """The quantized beams as columns, and which of them coincide with an earlier one."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    turns = np.outer(row, row) % rows / rows + np.outer(column, column) % columns / columns
    # Many DFT phases lie midway between two states. The nudge keeps rounding errors from choosing.
    beams = phase_only(np.exp(2j * np.pi * (turns + (1e-12 if bits else 0.0))), bits)
    repeats = np.triu(np.abs(adjoint(beams) @ beams) > 1.0 - 1e-9, 1).any(axis=0)
    return beams, np.asarray(repeats)
