"""The beams from which an MS chooses its RF combiner."""

from functools import lru_cache

import numpy as np

from ..arrays import ArraySize, grid
from ..matrices import Complex, Mask, adjoint
from ..phases import phase_only, wiring

CODEBOOKS = ("dft", "dft-2d")

# A batch is ranked in parts that stay in the cache.
_CACHED_ENTRIES = 1 << 15


def select_beams(
    channel: Complex, chains: int, shape: ArraySize, bits: int, connectivity: str
) -> tuple[Complex, Complex]:
    """Each user's DFT beams of greatest 1-norm, W, and the intermediate channel W^H·H.

    ``channel`` is ``(..., N_MS, N_BS)``, and ``shape`` says which DFT: a number, or a grid. Beams
    are ranked as the shifters will form them, and one that repeats another comes last.
    """
    beams, repeats = _codebook(*grid(shape), bits)
    if connectivity == "full":
        flat = channel.reshape(-1, *channel.shape[-2:])
        best = np.empty((len(flat), chains), np.intp)
        intermediate = np.empty((len(flat), chains, flat.shape[2]), np.complex128)
        step = max(1, _CACHED_ENTRIES // flat[0].size)
        for part in (slice(start, start + step) for start in range(0, len(flat), step)):
            responses = adjoint(beams).astype(flat.dtype, copy=False) @ flat[part]
            norms = np.where(repeats, -1.0, np.abs(responses).sum(axis=-1))
            best[part] = np.argsort(-norms, axis=-1, kind="stable")[:, :chains]
            intermediate[part] = responses[np.arange(len(responses))[:, None], best[part]]
        leading = (*channel.shape[:-2], chains, -1)
        return beams.T[best].reshape(leading).mT, intermediate.reshape(leading)

    # Each subarray takes the best of the same beams, cut down to its own antennas.
    wired = wiring(len(beams), chains, connectivity)
    each = [np.abs(adjoint(beams[own]) @ channel[..., own, :]).sum(axis=-1) for own in wired.T]
    combiners = beams.T[np.stack(each, axis=-2).argmax(axis=-1)].mT * wired
    return combiners, adjoint(combiners) @ channel


@lru_cache(maxsize=16)
def _codebook(rows: int, columns: int, bits: int) -> tuple[Complex, Mask]:
    """The quantized beams as columns, and which of them coincide with an earlier one."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    turns = np.outer(row, row) % rows / rows + np.outer(column, column) % columns / columns
    # Many DFT phases lie midway between two states. The nudge keeps rounding errors from choosing.
    beams = phase_only(np.exp(2j * np.pi * (turns + (1e-12 if bits else 0.0))), bits)
    repeats = np.triu(np.abs(adjoint(beams) @ beams) > 1.0 - 1e-9, 1).any(axis=0)
    return beams, np.asarray(repeats)
