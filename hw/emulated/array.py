"""An emulated phase-shifter array, with the amplifiers at its antennas."""

import hashlib
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...mimo.matrices import Mask
from ...mimo.phases import phase_weights
from ..devices.interfaces import ArrayCapabilities, Codes, Frame, Matrix, PhaseShifterArray, Request
from ..profile import ArrayProfile, Profile
from .amplifier import RappAmplifier
from .array_kernels import unsettled_share, weigh
from .beamformer import Beamformer, Transient

#: Drift advances in steps of this rms size, and no more often than every so many vectors.
DRIFT_STEP_DEG, DRIFT_MIN_VECTORS = 0.02, 64
# A drift with steps this long may be followed from frame to frame.
_SLOW_DRIFT_VECTORS = 1 << 16
MAX_STATE_ERRORS = 1 << 23
# The phases of shifters with up to so many bits are looked up.
_TABLE_BITS = 10

#: The figures that a calibration table depends on.
_STATIC = {
    *("phase_error_deg", "gain_error_db", "state_phase_error_deg", "state_gain_error_db"),
    *("insertion_loss_db", "dead_fraction", "dead_antennas", "stuck_fraction"),
    *("coupling_db", "coupling_deg"),
}


class EmulatedArray(PhaseShifterArray):
    """The array that a profile describes. Its clock counts the vectors since it was opened.

    Attributes:
        has_terms: Whether `terms` can stand in for it.
    """

    def __init__(self, profile: Profile, request: Request) -> None:
        part: ArrayProfile = getattr(profile, request.side).array
        rate = request.sample_rate_hz or profile.sample_rate_hz
        self._settling = part.settling_ns * 1e-9 * rate
        super().__init__(
            ArrayCapabilities(
                request.antennas,
                request.chains,
                request.phase_bits,
                request.connectivity,
                request.rows,
                part.beam_memory,
                math.ceil(round(self._settling, 6)),
                _serial(profile.seed, part, request),
            )
        )
        self._errors = _StaticErrors(part, self.capabilities, profile.seed, request)
        self._drift_per_vector = part.drift_deg_per_s / rate
        self._drift_step = 0
        if self._drift_per_vector:
            self._drift_step = max(DRIFT_MIN_VECTORS, int(DRIFT_STEP_DEG / self._drift_per_vector))
        amplifier = None
        if part.backoff_db is not None:
            mean_power = 10 ** (-part.insertion_loss_db / 10) / request.antennas
            saturation = mean_power * 10 ** (part.backoff_db / 10)
            amplifier = RappAmplifier(saturation, part.rapp_smoothness)
        self.nonlinearity = (
            "its amplifiers compress"
            if amplifier
            else "its shifters take time to settle"
            if self._settling
            else "its shifters drift"
            if self._drift_step
            else None
        )
        self.has_terms = not (amplifier or 0 < self._drift_step < _SLOW_DRIFT_VECTORS)
        self._transmitter = Beamformer(request.antennas, request.chains, False, amplifier)
        self._receiver = Beamformer(request.antennas, request.chains, True)
        self._clock = 0
        self._turns: Sequence[int] = ()
        self._transient: Transient | None = None
        self._tune(self._latched)

    def linear_response(self) -> Matrix:
        return self._weights.copy()

    def latch(self) -> None:
        super().latch()
        if self._weights.ndim == 3:  # The codes are those with which a sequence ended.
            self._tune(self._latched)

    def sequence(self, codes: Codes) -> None:
        """Take each of ``codes`` ``(count, antennas, chains)`` in turn during a frame.

        Each holds for an equal share of it, unless `transmit` or `receive` is given ``turns``.
        The linear response is then a stack too. Only an array that is linear can do this.
        """
        if self.nonlinearity:
            raise ValueError(f"the array cannot follow a sequence of codes: {self.nonlinearity}")
        for extreme in codes.min(axis=0), codes.max(axis=0):
            self._checked(extreme)
        self._latched = self._staged = self._checked(codes[-1])
        self._tune(codes)

    def transmit(self, x: ArrayLike, out: Frame | None = None, turns: Sequence[int] = ()) -> Frame:
        """Apply F. After `sequence`, ``turns`` has the row at which each code's turn ends."""
        self._turns = turns
        return super().transmit(x, out)

    def receive(self, y: ArrayLike, out: Frame | None = None, turns: Sequence[int] = ()) -> Frame:
        """Apply W^H. After `sequence`, ``turns`` has the row at which each code's turn ends."""
        self._turns = turns
        return super().receive(y, out)

    # For a caller that applies the weights itself

    @property
    def term_count(self) -> int:
        """The number of columns in `terms`."""
        return self.capabilities.chains * (2 if self._settling else 1)

    @property
    def drifts(self) -> int:
        """The steps of drift so far. Each changes `terms`."""
        return self._clock // self._drift_step if self._drift_step else 0

    def terms(self) -> Matrix:
        """The settled weights, and beside them the transient's step if the shifters settle."""
        if not self._settling:
            return self.linear_response()
        step = self._transient.step if self._transient else np.zeros_like(self._weights)
        return np.hstack([self._weights, step])

    def spread(self, x: Frame) -> Frame:
        """What drives each of the `terms` when the array sends ``x``. Its clock advances."""
        decay = self._elapse(len(x))
        if not self._settling:
            return x
        both = np.hstack([x, np.zeros_like(x)])
        both[: len(decay), x.shape[1] :] = decay * x[: len(decay)]
        return both

    def gather(self, heard: Frame) -> Frame:
        """Combine what each of the `terms` heard into a new array of what the chains receive.

        The array's clock advances by the length of the frame.
        """
        decay, chains = self._elapse(len(heard)), self.capabilities.chains
        out = heard[:, :chains].copy()
        if len(decay):
            out[: len(decay)] += decay * heard[: len(decay), chains:]
        return out

    def _elapse(self, vectors: int) -> Frame:
        """Advance, and return as a column the transient's size in the vectors that it reaches."""
        transient, drifts = self._transient, self.drifts
        self._advance(vectors)
        if self.drifts != drifts:
            self._tune(self._latched)
        if not transient:
            return np.empty((0, 1), np.complex64)
        ages = transient.age + 1 + np.arange(min(vectors, transient.remaining))
        return np.asarray(unsettled_share(ages[:, None], self._settling), np.complex64)

    def _advance(self, vectors: int) -> None:
        self._clock += vectors
        if transient := self._transient:
            aged = transient._replace(age=transient.age + vectors)
            self._transient = aged if aged.remaining else None

    def _apply(self, codes: Codes) -> None:
        before = self._weights
        if transient := self._transient:
            before = before + transient.step * unsettled_share(transient.age, self._settling)
        self._tune(codes)
        if self._settling:
            self._transient = Transient(before - self._weights, self._settling, 0)

    def _transmit(self, x: Frame, out: Frame) -> None:
        self._pass(self._transmitter, x, out)

    def _receive(self, y: Frame, out: Frame) -> None:
        self._pass(self._receiver, y, out)

    def _tune(self, codes: Codes) -> None:
        """Find the settled weights, at the drift of the present step."""
        elapsed = self._clock - self._clock % self._drift_step if self._drift_step else 0
        self._weights = self._errors.weights(codes, elapsed * self._drift_per_vector)

    def _pass(self, beamformer: Beamformer, x: Frame, out: Frame) -> None:
        start, step = 0, self._drift_step
        while start < len(x):
            stop = min(len(x), start + step - self._clock % step) if step else len(x)
            transient = self._transient
            beamformer.apply(self._weights, x[start:stop], out[start:stop], self._turns, transient)
            self._advance(stop - start)
            if step and self._clock % step == 0:
                self._tune(self._latched)
            start = stop


class _StaticErrors:
    """What sets one part apart from its data sheet: the emulator's hidden state."""

    def __init__(
        self, part: ArrayProfile, capabilities: ArrayCapabilities, seed: int, request: Request
    ) -> None:
        self._capabilities = capabilities
        shape = (capabilities.antennas, capabilities.chains)
        rng = partial(_generator, seed, request)

        self._gain = capabilities.scale * 10 ** (-part.insertion_loss_db / 20)
        if part.phase_error_deg or part.gain_error_db:
            self._gain *= _draw_errors(
                rng("shifter"), shape, part.phase_error_deg, part.gain_error_db
            )
        alive, self._coupling = antenna_faults(part, seed, request)
        self._gain[~alive] = 0

        self._by_state = np.empty((0, 0, 0), np.complex128)
        if part.state_phase_error_deg or part.state_gain_error_db:
            states = (*shape, capabilities.states >> capabilities.state_shift)
            if math.prod(states) > MAX_STATE_ERRORS:
                raise ValueError(
                    f"{states[2]} states of {shape[0]} × {shape[1]} shifters are too many to give "
                    f"each its own error: the limit is {MAX_STATE_ERRORS}"
                )
            errors = part.state_phase_error_deg, part.state_gain_error_db
            self._by_state = _draw_errors(rng("state"), states, *errors)
        self._stuck = np.full(shape, -1, np.int64)
        if part.stuck_fraction:
            stuck = rng("stuck")
            is_stuck = stuck.random(shape) < part.stuck_fraction
            self._stuck = np.where(is_stuck, stuck.integers(capabilities.states, size=shape), -1)
        self._drift = (
            np.radians(rng("drift").standard_normal(shape)) if part.drift_deg_per_s else 0.0
        )
        self._drift_deg, self._drifted = 0.0, self._gain
        bits = capabilities.phase_bits
        listed = capabilities.states if 0 < bits <= _TABLE_BITS else 0
        self._states = phase_weights(np.arange(listed), bits), capabilities.states
        self._panel = capabilities.rows, self._coupling, np.empty(shape, np.complex128)

    def weights(self, codes: Codes, drift_deg: float) -> Matrix:
        """The weights that checked codes really give, after an rms drift of ``drift_deg``."""
        if drift_deg != self._drift_deg:
            self._drift_deg = drift_deg
            self._drifted = self._gain * np.exp(1j * drift_deg * self._drift)
        stack = np.ascontiguousarray(codes, np.int64).reshape(-1, *self._gain.shape)
        weights = np.empty(stack.shape, np.complex128)
        errors = self._by_state, self._capabilities.state_shift
        weigh(stack, self._stuck, self._drifted, *self._states, *errors, *self._panel, weights)
        return weights.reshape(codes.shape)


def antenna_faults(part: ArrayProfile, seed: int, request: Request) -> tuple[Mask, complex]:
    """Which antennas work, and what each leaks into a neighbour."""
    if max(part.dead_antennas, default=0) >= request.antennas:
        raise ValueError(
            f"{request.side}.array.dead_antennas names antenna {max(part.dead_antennas)}, "
            f"but the array has antennas 0 to {request.antennas - 1}"
        )
    alive = np.ones(request.antennas, bool)
    if part.dead_fraction:
        alive = _generator(seed, request, "dead").random(request.antennas) >= part.dead_fraction
    alive[list(part.dead_antennas)] = False
    if part.coupling_db is None:
        return alive, 0j
    return alive, 10 ** (part.coupling_db / 20) * np.exp(1j * np.radians(part.coupling_deg))


def _generator(seed: int, request: Request, kind: str) -> np.random.Generator:
    """One for each kind of error, so that switching one on leaves the others as they are."""
    identity = [seed, request.side == "ms", request.index]
    number = ("shifter", "state", "dead", "stuck", "drift").index(kind)
    return np.random.default_rng(np.random.SeedSequence(identity, spawn_key=(number,)))


def _draw_errors(
    rng: np.random.Generator, shape: tuple[int, ...], phase_deg: float, gain_db: float
) -> Matrix:
    phase, gain = rng.standard_normal((2, *shape))
    errors: Matrix = 10 ** (gain_db * gain / 20) * np.exp(1j * np.radians(phase_deg * phase))
    return errors


def _serial(seed: int, part: ArrayProfile, request: Request) -> str:
    figures = sorted(part.model_dump(include=_STATIC).items())
    digest = hashlib.sha256(repr((seed, figures)).encode()).hexdigest()
    return f"emulated-{request.side}{request.index}-{digest[:8]}"
