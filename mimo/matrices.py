"""Array types, and the linear algebra on stacks of matrices that NumPy lacks."""

from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Complex: TypeAlias = NDArray[np.complex128]
Real: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

# Beams closer to dependence than this cannot be told apart in complex64 samples.
_INDEPENDENT = 1e-7

# With more columns than this, LAPACK's SVD is worth what it costs to call.
_FEW_COLUMNS = 4

# glibc returns freed memory to the system once it exceeds twice the largest block yet freed. A
# loop over channels would then spend a third of its time faulting the same temporaries back in.
# Freeing one large block, never touched, lifts that limit (see M_MMAP_THRESHOLD in mallopt(3)).
np.empty(16 << 20, np.uint8)


def adjoint(matrix: Complex) -> Complex:
    """The conjugate transpose of each matrix."""
    return matrix.conj().mT


def energy(matrix: Complex, axis: int | None = None) -> Real:
    """The sum of squared magnitudes along ``axis``, or of each whole matrix, keeping the axes."""
    if axis is None:
        matrix, axis = matrix.reshape(*matrix.shape[:-2], 1, -1), -1
    along = matrix.swapaxes(axis, -1)
    return np.asarray(np.vecdot(along, along).real)[..., None].swapaxes(axis, -1)


def reciprocal(values: Real, above: Real | float = 0.0) -> Real:
    """1/values, and zero wherever a value does not exceed ``above``."""
    return 1.0 / np.where(values > above, values, np.inf)


def unit_columns(matrix: Complex) -> Complex:
    """Each column scaled to unit norm; a zero column stays zero."""
    return matrix * reciprocal(np.sqrt(energy(matrix, -2)))


@lru_cache(maxsize=16)
def chirps(length: int, count: int) -> Complex:
    """Fixed columns that no array's symmetry makes dependent, or orthogonal to one of its beams."""
    squares = np.arange(length * count).reshape(count, length).T ** 2
    columns: Complex = np.exp(1j * squares)
    columns.flags.writeable = False
    return columns


def whitener(beams: Complex) -> Complex:
    """The square T that makes the columns of ``beams @ T`` orthonormal.

    ``beams`` is tall, with columns of about unit norm. Where they are dependent, the last columns
    of T are zero.
    """
    *batch, length, columns = beams.shape
    if 0 < columns <= min(length, _FEW_COLUMNS):
        from .kernels.whitening import whiten

        flat = as_stack(beams)
        white = np.empty((len(flat), columns, columns), np.complex128)
        room = np.empty((columns, length + columns), np.complex128), np.empty(columns)
        if whiten(flat, _INDEPENDENT, *room, white):
            return white.reshape(*batch, columns, columns)
    if not np.isfinite(beams).all():
        raise np.linalg.LinAlgError("the beams have entries that are not finite")
    _, values, right = np.linalg.svd(beams, full_matrices=False)
    return adjoint(right) * reciprocal(values, _INDEPENDENT)[..., None, :]


def as_stack(matrix: Complex) -> Complex:
    """The matrices along one leading axis, contiguous and complex128, as kernels take them."""
    return np.ascontiguousarray(matrix, np.complex128).reshape(-1, *matrix.shape[-2:])


def stack_users(matrix: Complex) -> Complex:
    """``(..., K, rows, columns)`` as ``(..., K·rows, columns)``."""
    return matrix.reshape(*matrix.shape[:-3], -1, matrix.shape[-1])


def precoded(rows: Complex, precoder: Complex) -> Complex:
    """Each user's ``rows`` times one ``precoder``, as a single product, which is much quicker."""
    product = stack_users(rows) @ precoder
    return product.reshape(*product.shape[:-2], *rows.shape[-3:-1], -1)


def join_users(matrix: Complex) -> Complex:
    """``(..., K, rows, columns)`` as ``(..., rows, K·columns)``, the users side by side."""
    return matrix.swapaxes(-3, -2).reshape(*matrix.shape[:-3], matrix.shape[-2], -1)


def split_users(matrix: Complex, users: int) -> Complex:
    """The inverse of :func:`join_users`."""
    return matrix.reshape(*matrix.shape[:-1], users, -1).swapaxes(-3, -2)


def own_blocks(matrix: Complex) -> Complex:
    """A view of user k's columns of its rows: ``(..., K, rows, K·n)`` to ``(..., K, rows, n)``."""
    split = matrix.reshape(*matrix.shape[:-1], matrix.shape[-3], -1)
    blocks: Complex = np.einsum("...kakb->...kab", split)
    return blocks
