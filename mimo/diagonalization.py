"""Block diagonalization: each user's strongest modes within the null space of all the others."""

from typing import NamedTuple

import numpy as np

from .matrices import (
    Complex,
    Mask,
    Real,
    adjoint,
    as_stack,
    chirps,
    energy,
    join_users,
    stack_users,
)
from .power import linear_snr, water_filling

#: Below this share of its strongest mode's amplitude, a low-rank channel that was ever held as
#: complex64 has only rounding errors. To null them would take beams that cancel to seven digits.
RESOLUTION = 1e-6

_EPSILON = float(np.finfo(np.float64).eps)

# The inverse of the Gram matrix, which has a unit diagonal, loses about as many digits as its
# largest entry has.
_LARGEST_INVERSE = 1e7

# A mode's power, relative to its user's best, below which eigenvalues are rounding errors.
_WEAKEST_MODE = 1e-13


class Modes(NamedTuple):
    """Parallel channels free of interference.

    Attributes:
        precoder: Unit-norm columns, ``(..., inputs, K·N_S)``.
        combiners: Orthonormal columns, ``(..., K, outputs, N_S)``.
        gains: Amplitude gains, ``(..., K, N_S)``, falling; zero where the mode does not exist.
    """

    precoder: Complex
    combiners: Complex
    gains: Real

    def water_filled(self, snr_db: float, weights: Real) -> Complex:
        """The precoder with a power of K·N_S shared out, for user ``weights`` ``(..., K)``."""
        *batch, users, streams = self.gains.shape
        gains = self.gains.reshape(*batch, -1) ** 2 * (linear_snr(snr_db) / (users * streams))
        powers = water_filling(gains, users * streams, weights.repeat(streams, axis=-1))
        return self.precoder * np.sqrt(powers)[..., None, :]


def block_diagonalize(
    channel: Complex, streams: int, *, listen: int | None = None, resolution: float = 0.0
) -> Modes:
    """The ``streams`` strongest modes of each user of ``channel``, ``(..., K, outputs, inputs)``.

    With ``listen``, each user receives on only that many of its strongest directions, and only
    those are protected from the others: this leaves a null space where there are too few inputs.
    Nor are a user's directions protected that are weaker than ``resolution`` times its strongest.
    """
    from .kernels.diagonalization import normalize_rows

    if listen is not None and listen < channel.shape[-2]:
        heard = strongest_directions(channel, listen)
        modes = block_diagonalize(adjoint(heard) @ channel, streams, resolution=resolution)
        return modes._replace(combiners=heard @ modes.combiners)

    *batch, users, outputs, inputs = channel.shape
    if streams > outputs:
        raise ValueError(
            f"{outputs} outputs carry at most as many streams, but streams is {streams}"
        )
    flat = channel.reshape(-1, users, outputs, inputs)
    rotation = _directions(flat)[1]
    rows = np.ascontiguousarray(adjoint(rotation) @ flat, np.complex128)
    norms = np.empty(rows.shape[:3])
    normalize_rows(_rank_floor(flat.shape), resolution, rows, norms)
    found, trusted = _from_gram(rows, norms, streams)
    for index in np.flatnonzero(~trusted):
        slowly = _from_null_spaces(rows[index] * norms[index, ..., None], streams)
        for whole, part in zip(found, slowly, strict=True):
            whole[index] = part
    precoder, combiners, gains = found.precoder, rotation @ found.combiners, found.gains
    return Modes(
        precoder.reshape(*batch, inputs, users * streams),
        combiners.reshape(*batch, users, outputs, streams),
        gains.reshape(*batch, users, streams),
    )


def strongest_directions(channel: Complex, count: int) -> Complex:
    """The first ``count`` left singular vectors of each matrix.

    Beyond a matrix's rank, rounding errors would choose them, and differently on each processor.
    There they are fixed vectors instead, made orthogonal to the others.
    """
    powers, vectors = _directions(channel)
    powers, vectors = powers[..., :count], vectors[..., :count]
    missing = (powers <= RESOLUTION**2 * powers[..., :1])[..., None, :]
    if not missing.any():
        return vectors
    fixed, triangle = np.linalg.qr(np.where(missing, chirps(*vectors.shape[-2:]), vectors))
    signs = np.sign(triangle.diagonal(0, -2, -1))[..., None, :]
    return np.where(missing, fixed * np.where(signs, signs, 1), vectors)


def _directions(channel: Complex) -> tuple[Real, Complex]:
    """The powers of each matrix's modes, falling, and its left singular vectors."""
    powers, vectors = np.linalg.eigh(channel @ adjoint(channel))
    return powers[..., ::-1], vectors[..., ::-1]


def _from_gram(rows: Complex, norms: Real, streams: int) -> tuple[Modes, Mask]:
    """Modes of the channels ``norms * rows`` from one inverse each, and which can be trusted.

    Block k of (H·H^H)⁻¹ is the inverse of H_k·P·H_k^H, where P projects on the others' null space.
    Each user's ``rows`` are orthonormal, or zero, so that only the overlap between users can harm
    the Gram matrix's condition.
    """
    from .kernels.diagonalization import modes_from_inverse

    draws, users, outputs, _ = rows.shape
    stacked = stack_users(rows)
    transposed = adjoint(stacked)
    gram = stacked @ transposed
    # Rows that were dropped must not make it singular.
    gram.reshape(draws, -1)[:, :: users * outputs + 1] = 1.0
    inverse = as_stack(_inverse_or_nan(gram))

    mixture = np.zeros((draws, users * outputs, users * streams), np.complex128)
    vectors = np.zeros((draws, users, outputs, streams), np.complex128)
    gains, trusted = np.zeros((draws, users, streams)), np.zeros(draws, bool)
    room = (*np.empty((2, outputs, 2 * outputs), np.complex128), np.empty(outputs))
    limits = _LARGEST_INVERSE, _WEAKEST_MODE
    modes_from_inverse(inverse, norms, *limits, *room, mixture, vectors, gains, trusted)
    return Modes(transposed @ mixture, vectors, gains), trusted


def _rank_floor(shape: tuple[int, ...]) -> float:
    """The part of its largest singular value below which a channel holds only rounding errors."""
    return max(shape[-3] * shape[-2], shape[-1], 32) * _EPSILON


def _inverse_or_nan(matrices: Complex) -> Complex:
    try:
        return np.asarray(np.linalg.inv(matrices), np.complex128)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(matrices, np.nan)
        return np.concatenate([_inverse_or_nan(matrix[None]) for matrix in matrices])


def _from_null_spaces(channel: Complex, streams: int) -> Modes:
    """Modes of one channel of any rank."""
    users, outputs, inputs = channel.shape
    floor = _rank_floor(channel.shape) * np.sqrt(energy(channel).max())
    precoders = np.zeros((users, inputs, streams), np.complex128)
    combiners = np.zeros((users, outputs, streams), np.complex128)
    gains = np.zeros((users, streams))

    def descend(group: Complex, first: int, basis: Complex) -> None:
        """Serve ``group``, which is given in a ``basis`` that reaches no user outside it."""
        if len(group) == 1:
            left, values, right = np.linalg.svd(group[0], full_matrices=group.shape[2] < outputs)
            count = np.count_nonzero(values[:streams] > floor)
            precoders[first, :, :count] = basis @ adjoint(right[:count])
            combiners[first], gains[first, :count] = left[:, :streams], values[:count]
            return
        # Halving shares the work: all the users of one half must avoid the same other half.
        half = len(group) // 2
        for served, avoided, start in (
            (group[:half], group[half:], first),
            (group[half:], group[:half], first + half),
        ):
            _, values, right = np.linalg.svd(np.concatenate(avoided))
            null = adjoint(right[np.count_nonzero(values > floor) :])
            descend(served @ null, start, basis @ null)

    # Only the space that the rows span matters, and it is often far smaller than the array.
    span = np.linalg.qr(adjoint(stack_users(channel)))[0]
    descend(channel @ span, 0, span)
    return Modes(join_users(precoders), combiners, gains)
