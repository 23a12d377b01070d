"""Calibration over the air: a probe scans an array's far field, and the errors are fitted."""

import numpy as np
from numpy.typing import NDArray

from ...mimo.phases import phase_weights
from ..devices.interfaces import ArrayCapabilities, Codes, Matrix, PhaseShifterArray
from .table import ArrayCalibration

MAX_READINGS = 1 << 25

#: The pilots' amplitude: 20 dB below full power, where amplifiers are linear.
_DRIVE = 0.1


class AntennaRange:
    """A probe that visits as many far-field directions as the array has antennas.

    The directions are evenly spaced in sine, so the field there is the DFT of the antennas'
    signals. ``snr_db`` is that of one reading with an isotropic antenna in the array's place.
    """

    def __init__(self, snr_db: float, rng: np.random.Generator) -> None:
        self._std = _DRIVE * 10 ** (-snr_db / 20)
        self._rng = rng

    def sound(self, array: PhaseShifterArray, receiving: bool) -> Matrix:
        """A noisy measurement ``(antennas, chains)`` of the latched weights."""
        part = array.capabilities
        wait = 2 * part.settling_vectors
        if receiving:
            array.receive(np.zeros((wait, part.antennas)))
            waves = self._to_far_field(np.eye(part.antennas, dtype=np.complex128), part)
            patterns = self._read(array.receive(_DRIVE * waves.conj())).conj().T
        else:
            array.transmit(np.zeros((wait, part.chains)))
            radiated = array.transmit(_DRIVE * np.eye(part.chains)).astype(np.complex128)
            patterns = self._read(self._to_far_field(radiated, part))
        panel = patterns.reshape(part.chains, part.rows, -1)
        weights: Matrix = np.fft.ifft2(panel).reshape(part.chains, -1).T / _DRIVE
        return weights

    @staticmethod
    def _to_far_field(signals: Matrix, part: ArrayCapabilities) -> Matrix:
        return np.fft.fft2(signals.reshape(len(signals), part.rows, -1)).reshape(signals.shape)

    def _read(self, field: NDArray[np.complexfloating]) -> Matrix:
        real, imaginary = self._rng.standard_normal((2, *field.shape))
        readings: Matrix = field + self._std * (real + 1j * imaginary) / np.sqrt(2)
        return readings


def calibrate(
    array: PhaseShifterArray,
    *,
    receiving: bool = False,
    snr_db: float = 20.0,
    rounds: int = 8,
    seed: int | list[int] = 0,
) -> ArrayCalibration:
    """Measure an array through ``write``, ``latch`` and ``transmit`` or ``receive`` alone.

    In each round every shifter takes each state once, in an order of its own. That sets a
    shifter's own errors apart from what its neighbours couple into it. Each entry's error
    variance is about 1/(snr·rounds).
    """
    part = array.capabilities
    states = part.states >> part.state_shift
    readings = rounds * states * part.antennas * part.chains
    if rounds < 2:
        raise ValueError(f"calibration needs 2 rounds or more to tell coupling apart, not {rounds}")
    if not -100 <= snr_db <= 300:
        raise ValueError(f"the range's SNR must be from -100 to 300 dB, not {snr_db}")
    if readings > MAX_READINGS:
        raise ValueError(
            f"{rounds} rounds of {states} states of {part.antennas} × {part.chains} shifters are "
            f"{readings} readings, and the limit is {MAX_READINGS}; use fewer rounds"
        )
    rng = np.random.default_rng(seed)
    probe = AntennaRange(snr_db, rng)
    visits = rng.random((rounds, states, part.antennas, part.chains)).argsort(axis=1)
    measured = np.empty(visits.shape, np.complex128)
    for pattern in np.ndindex(rounds, states):
        array.write(visits[pattern] << part.state_shift)
        array.latch()
        measured[pattern] = probe.sound(array, receiving)

    weights, coupling = _fit(measured, visits, part)
    nominal = phase_weights(np.arange(states) << part.state_shift, part.phase_bits)
    errors = np.moveaxis(weights, 0, -1) * nominal.conj() / np.abs(part.scale).max()
    return ArrayCalibration(part, errors, coupling)


def _fit(measured: Matrix, visits: Codes, part: ArrayCapabilities) -> tuple[Matrix, complex]:
    """Fit measured = w + κ·(sum of the neighbours' w) by turns: w for each state, then κ."""
    order = visits.argsort(axis=1)
    leaked, coupling = np.zeros_like(measured), 0j
    for _ in range(30):
        own = np.take_along_axis(measured - coupling * leaked, order, axis=1)
        weights = own.mean(axis=0) * part.connections
        fitted = np.take_along_axis(weights[None], visits, axis=1)
        leaked = part.neighbour_sum(fitted)
        energy, before = np.vdot(leaked, leaked).real, coupling
        coupling = complex(np.vdot(leaked, measured - fitted) / energy) if energy else 0j
        if abs(coupling - before) < 1e-5:
            break
    # A coupling within three standard errors of zero is noise.
    variance = np.mean(np.abs(measured - fitted - coupling * leaked) ** 2)
    spare = 1 - 1 / len(measured)
    return weights, coupling if abs(coupling) ** 2 * energy * spare**2 > 9 * variance else 0j
