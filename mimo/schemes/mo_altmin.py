"""Alternating minimization by manifold optimization (Yu, Shen, Zhang and Letaief, 2016).

The paper factors one user's optimal precoder and combiner. For many users the full-digital design
is ``wmmse``'s, and since its factors leave interference, the baseband stage is designed anew.
"""

import numpy as np

from ..matrices import Complex, Mask, Real, adjoint, energy, reciprocal
from ..phases import phase_only, wiring
from ..weights import Design
from . import wmmse
from .baseband import weighted_mmse
from .problem import Problem

# The limits at effort 1: of alternations, and of conjugate gradient steps in each.
_ALTERNATIONS, _STEPS = 300, 4

# It ends when an alternation gains less than this, for a target whose columns have unit power.
_TOLERANCE = 1e-4
_BACKTRACKS = 10


def design(problem: Problem) -> Design:
    """The factors of ``wmmse``'s weights, and WMMSE on the channel that they leave."""
    digital = wmmse.design(problem)
    rf, combiners = rf_stages(digital.baseband_precoder, digital.baseband_combiners, problem)
    return weighted_mmse(problem, adjoint(combiners) @ problem.channel @ rf, rf, combiners)


def rf_stages(precoder: Complex, combiners: Complex, problem: Problem) -> tuple[Complex, Complex]:
    """F and W for a full-digital precoder and combiners, which may have any number of columns."""
    limit = round(_ALTERNATIONS * problem.effort)
    bs = factor(precoder[None], problem.bs_chains, limit, problem.phase_bits, problem.connectivity)
    ms = factor(combiners, problem.ms_chains, limit, problem.ms_phase_bits, problem.ms_connectivity)
    return bs[0], ms


def factor(
    targets: Complex, chains: int, alternations: int, bits: int = 0, connectivity: str = "full"
) -> Complex:
    """For each of the ``targets`` T, a phase-only X for which some B makes ‖T − X·B‖ small."""
    count, antennas, columns = targets.shape
    if columns > antennas:  # Only T·Tᴴ matters.
        targets = adjoint(np.linalg.qr(adjoint(targets)).R.astype(np.complex128))
    targets = targets * np.sqrt(chains * reciprocal(energy(targets)))
    wired = wiring(antennas, chains, connectivity)
    # The start is random, as in the paper, but always the same.
    turns = np.random.default_rng(0).random(wired.shape)
    phases: Complex = np.repeat((np.exp(2j * np.pi * turns) * wired)[None], count, axis=0)
    error = np.full((count, 1, 1), np.inf)
    for _ in range(alternations):
        phases, reached = _conjugate_gradients(phases, *_error_terms(phases, targets), wired)
        if (error - reached).max() < _TOLERANCE:
            break
        error = reached

    # Rounding alone costs much. So the alternation goes on, with each chain's best states in turn.
    phases = phase_only(phases, bits, connectivity)
    for _ in range(alternations if bits else 0):
        before, (quadratic, linear) = phases.copy(), _error_terms(phases, targets)
        for chain in range(chains):
            own = [chain]
            phases[..., own] = 0.0
            wanted = linear[..., own] - phases @ quadratic[..., own]
            phases[..., own] = phase_only(wanted, bits) * wired[:, own]
        if np.abs(phases - before).max() < _TOLERANCE:
            break
    return phases


def _error_terms(phases: Complex, targets: Complex) -> tuple[Complex, Complex]:
    """B·Bᴴ and T·Bᴴ for the least-squares B, on which the error's dependence on X rests."""
    gram = adjoint(phases) @ phases
    ridge = 1e-9 * gram[0, 0, 0].real * np.eye(phases.shape[-1])
    mixture = np.asarray(np.linalg.solve(gram + ridge, adjoint(phases) @ targets), np.complex128)
    return mixture @ adjoint(mixture), targets @ adjoint(mixture)


def _conjugate_gradients(
    point: Complex, quadratic: Complex, linear: Complex, wired: Mask
) -> tuple[Complex, Real]:
    """Lower tr(X·quadratic·Xᴴ) − 2·Re tr(Xᴴ·linear), with the entries of X on the unit circle.

    A tangent vector is j·X·t entry by entry, and is kept as the real t.
    """

    def evaluate(at: Complex) -> tuple[Real, Real]:
        excess = at @ quadratic - linear
        return _inner(at, excess - linear), 2.0 * (excess * at.conj()).imag

    cost, gradient = evaluate(point)
    direction = -gradient
    for _ in range(_STEPS):
        slope, tangent = _inner(gradient, direction), 1j * direction * point
        if -slope.min() < 1e-12 * quadratic.real.max():
            break
        length = -0.5 * slope * reciprocal(_inner(tangent, tangent @ quadratic))
        for _ in range(_BACKTRACKS):
            cosine = wired / np.sqrt(1.0 + (length * direction) ** 2)
            moved = (point + length * tangent) * cosine
            reached, new_gradient = evaluate(moved)
            too_far = reached > cost + 1e-4 * length * slope + 1e-12
            if not too_far.any():
                break
            length = np.where(too_far, 0.5 * length, length)
        # Polak and Ribière's rule. Projecting on the new tangent space scales by the cosine.
        memory = _inner(new_gradient, new_gradient - cosine * gradient)
        memory = np.maximum(memory, 0.0) * reciprocal(_inner(gradient, gradient))
        direction = memory * cosine * direction - new_gradient
        direction = np.where(_inner(direction, new_gradient) < 0.0, direction, -new_gradient)
        point, cost, gradient = moved, reached, new_gradient
    return point, cost


def _inner(first: Complex | Real, second: Complex | Real) -> Real:
    """Re tr(firstᴴ·second) for each pair of matrices, ``(count, 1, 1)``."""
    products: Real = np.vecdot(first.reshape(len(first), -1), second.reshape(len(first), -1)).real
    return products[:, None, None]
