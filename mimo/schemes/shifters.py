"""The phases of an RF stage as the variables of a search."""

import math

import numpy as np

from ..matrices import Complex, Real, adjoint
from ..phases import phase_levels, phase_only, wiring

# Charging a little for baseband power keeps the search from beams that nearly cancel each other.
BASEBAND_COST = 1e-4

# In `Shifters.fit`: the penalty's first and last values, and the part of the multiplier that stays.
_PENALTIES, _DAMPING = (0.1, 0.7), 0.65


class Shifters:
    """The phases of an RF stage ``(..., antennas, chains)``, of which the free ones can move."""

    def __init__(self, start: Complex, bits: int, connectivity: str) -> None:
        antennas, chains = start.shape[-2:]
        wired = np.broadcast_to(wiring(antennas, chains, connectivity), start.shape)
        self.bits = bits
        # Repeated beams, and real ones on a real channel, are saddle points: start a little aside.
        dither = np.exp(0.02j * np.sin(np.arange(start.size) ** 2.0)).reshape(start.shape)
        self.weights = np.ascontiguousarray(phase_only(start * dither, 0, connectivity))
        self.free = np.flatnonzero(wired)
        self.count = len(self.free)
        self.modulus = 1.0 / math.sqrt(antennas)
        # The rate's curvature in a phase is about 1/(antennas on the chain). In these units it is
        # about 1, as in the baseband variables, which the search needs to converge quickly.
        self.unit = math.sqrt(wired[..., 0].sum(axis=-1).max())

    def position(self) -> Real:
        return np.angle(self.weights.flat[self.free]) / self.unit

    def move(self, position: Real) -> None:
        # NumPy has a vector routine for the tangent, and none for the complex exponential.
        tangent = np.tan((0.5 * self.unit) * position)
        scale = (2.0 * self.modulus) / (1.0 + tangent * tangent)
        moved = np.empty(len(position), np.complex128)
        moved.real, moved.imag = scale - self.modulus, scale * tangent
        self.weights.reshape(-1)[self.free] = moved

    def slope(self, gradient: Complex) -> Real:
        """The gradient in :meth:`position`, from that in the weights."""
        return (gradient * self.weights.conj()).imag.take(self.free) * self.unit

    def quantize(self, part: float) -> None:
        """Fix the phases that are nearest to a state, until ``part`` of them are fixed."""
        if not self.bits:
            return
        step = 2 * np.pi / phase_levels(self.bits)
        phases = np.angle(self.weights.flat[self.free])
        nearest = step * np.rint(phases / step)
        order = np.argsort(np.abs(phases - nearest), kind="stable")
        fixed, loose = np.split(order, [len(order) - int((1.0 - part) * self.count)])
        self.weights.flat[self.free[fixed]] = self.modulus * np.exp(1j * nearest[fixed])
        self.free = np.sort(self.free[loose])

    def fit(self, target: Complex, iterations: int, *, on_states: bool) -> None:
        """Move all phases of a fully connected stage, so that it spans most of ``target``.

        This is ADMM between weights of any modulus and weights that shifters can take. Its
        multiplier carries it over ridges at which a descent would stop, and from state to state.
        """
        bits = self.bits if on_states else 0
        eye = np.eye(self.weights.shape[1])
        target = target * (math.sqrt(len(eye)) / (float(np.linalg.norm(target)) or 1.0))
        weights, multiplier, most = phase_only(self.weights, bits), 0.0, -1.0
        for penalty in np.geomspace(*_PENALTIES, iterations + 1):
            listening = adjoint(weights)
            heard = listening @ target
            mixture = np.linalg.solve(listening @ weights + BASEBAND_COST * eye, heard).conj().T
            if (spanned := float((heard.T * mixture).real.sum())) > most:
                self.weights, most = weights, spanned
            pulled = target @ mixture + penalty * (weights - multiplier)
            loose = pulled @ np.linalg.inv(mixture.conj().T @ mixture + penalty * eye) + multiplier
            weights = phase_only(loose, bits)
            multiplier = _DAMPING * (loose - weights)
        if bits:
            self.free = self.free[:0]
