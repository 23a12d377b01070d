"""Measuring a beacon's channel with an array and its radio, from what the radio hears alone.

Captures share no phase, so one chain says nothing by itself. While one chain steps through its
beams, another therefore holds a beam on the beacon, and each reading is the ratio of the two.
The beacon may send anything.

The readings show whether the phases turn the way that the codes say, but not why they do not.
Shifters that turn the other way look just like a radio that inverts the spectrum, with the beacon
at the mirrored angle. With both faults at once the sweep fits, and the angle is mirrored.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...mimo.phases import phase_codes, phase_weights
from ..devices.interfaces import ArrayCapabilities, ArrayControl, Codes, DeviceError, Frame, Matrix
from ..devices.radio import Radio
from .table import ArrayCalibration

SPEED_OF_LIGHT = 299_792_458.0

# The peak of the search, below full scale: room for a better beam, and for a stronger beacon.
_PEAK_DB, _PEAK_TOLERANCE_DB = -14.0, 4.0
_CLIPPED_STEP_DB, _GAIN_TRIALS = 20.0, 8
# Noise alone gives two chains a squared coherence of about 1/vectors.
_LEAST_COHERENCE = 25.0
# The share of the readings' energy that a channel may leave unexplained.
_MOST_MISFIT = 0.1
# Errors of the parts seldom turn a clear plane wave this far.
_CLEAR_FIT, _MOST_SQUINT_DEG = 0.8, 10.0


class SweepError(DeviceError):
    """The devices work, but a sweep of the beams found no channel."""


@dataclass(frozen=True, eq=False)
class Sounding:
    """What a sweep of the beams found.

    Attributes:
        channel: ``(antennas, chains)``: what reaches each chain through each of its shifters at
            code 0, with the errors of the parts. It has unit norm, and an arbitrary common phase.
        codes: Those that bring every antenna into phase.
        spacing: From one antenna to the next, in wavelengths.
        array: The array's capabilities, as a calibration table names them.
        phases_reversed: Whether the readings fit only if a code advances the signal. The channel
            and the codes allow for that. If the true cause is a radio that inverts the spectrum,
            the codes are still right, but every angle is mirrored.
    """

    channel: Matrix
    codes: Codes
    spacing: float
    array: ArrayCapabilities
    phases_reversed: bool = False

    def pattern(
        self, angles_deg: NDArray[np.float64], calibration: ArrayCalibration | None = None
    ) -> NDArray[np.float64]:
        """The share of the channel's energy that a plane wave from each angle explains.

        Without a calibration, the phase between the chains is unknown, and is not used.
        """
        waves = self._plane_waves(angles_deg)
        if calibration is None or calibration.errors is None:
            fields = np.abs(np.sum(waves.conj() * self.channel, axis=-2)) ** 2
            share = (fields / self.array.connections.sum(axis=0)).sum(axis=-1)
        else:
            waves = waves * calibration.errors.mean(axis=-1).conj()
            field = np.sum(waves.conj() * self.channel, axis=(-2, -1))
            share = np.abs(field) ** 2 / np.sum(np.abs(waves) ** 2, axis=(-2, -1))
        return np.asarray(share, np.float64)

    def arrival(self, calibration: ArrayCalibration | None = None) -> tuple[float, float]:
        """The beacon's angle from broadside in degrees, and the :meth:`pattern` there.

        Of angles that the array cannot tell apart, it is the one nearest to broadside.
        """
        widest = np.degrees(np.arcsin(min(1.0, 0.5 / self.spacing)))
        angles = np.linspace(-widest, widest, 3601)
        shares = self.pattern(angles, calibration)
        return round(float(angles[shares.argmax()]), 2) + 0.0, float(shares.max())

    def _plane_waves(self, angles_deg: NDArray[np.float64]) -> Matrix:
        """``(..., antennas, chains)``. Positive angles lie towards the last antenna."""
        steps = 2 * np.pi * self.spacing * np.sin(np.radians(angles_deg))
        waves: Matrix = np.exp(1j * np.multiply.outer(steps, np.arange(self.array.antennas)))
        return waves[..., None] * self.array.connections


def sound(
    array: ArrayControl, radio: Radio, vectors: int = 8192, *, adjust_gain: bool = True
) -> Sounding:
    """Sweep a linear array's beams, and leave it steered at the beacon.

    The radio must be tuned, and its channels must be the array's chains. Each reading is one
    capture of ``vectors``. With ``adjust_gain``, the radio's gain is set to suit the beacon.
    If the sweep fits only with the phases reversed, it warns, and goes on with them reversed.
    """
    part = array.capabilities
    _check_build(part, radio, vectors)
    sweep = _Sweep(array, radio, vectors)
    held = sweep.strongest_beams(adjust_gain)
    # Twice as many beams as unknowns, so that readings that fit no channel give themselves away.
    beams = _beams(part, oversampling=2)
    heard = []
    for chain in range(part.chains):
        swept = np.arange(part.chains) == chain
        heard.append([sweep.hear(np.where(swept, beam, held))[0] for beam in beams])
    if sweep.clipped:
        lowest = radio.gain_db == radio.capabilities.receive_gain_db[0]
        remedy = "weaken the beacon, or move it away" if lowest or adjust_gain else "lower the gain"
        raise SweepError(f"the radio clipped at a gain of {radio.gain_db:g} dB; {remedy}")
    channel, sign = _estimate(np.array(heard), beams, held, part)
    if sign < 0:
        warnings.warn(
            "the sweep fits only if the shifters turn the other way, so hybd goes on with that "
            "sign; for a Phaser, give the other phase_sign in its address (the default is -1). "
            "A radio that inverts the spectrum would look the same, and the angle would then be "
            "mirrored, so check it with a beacon on a known side",
            stacklevel=2,
        )
    array.write(codes := sign * phase_codes(channel, part.phase_bits) % part.states)
    array.latch()
    assert radio.carrier_hz
    spacing = array.spacing_m * radio.carrier_hz / SPEED_OF_LIGHT if array.spacing_m else 0.5
    return Sounding(channel, codes, spacing, identity(array, radio), sign < 0)


def identity(array: ArrayControl, radio: Radio) -> ArrayCapabilities:
    """The array's capabilities, under a serial that also names the radio and its carrier.

    A calibration from a beacon holds only for the three together.
    """
    assert radio.carrier_hz
    parts = f"{array.capabilities.serial} with {radio.capabilities.serial}"
    return replace(array.capabilities, serial=f"{parts} at {radio.carrier_hz / 1e9:.1f} GHz")


def calibrate_from_beacon(
    array: ArrayControl,
    radio: Radio,
    beacon_deg: float = 0.0,
    *,
    rounds: int = 8,
    vectors: int = 8192,
    adjust_gain: bool = True,
) -> ArrayCalibration:
    """Measure each antenna's gain and phase, its chain's included, with a beacon at a known angle.

    The beacon must be in the far field and in plain sight: a reflection is taken for an error.
    """
    if not -60 <= beacon_deg <= 60:
        raise ValueError(f"the beacon must stand within ±60° of broadside, not at {beacon_deg:g}°")
    if rounds < 1:
        raise ValueError(f"calibration needs 1 round or more, not {rounds}")
    soundings = [sound(array, radio, vectors, adjust_gain=adjust_gain) for _ in range(rounds)]
    seen_deg, fit = soundings[0].arrival()
    if fit > _CLEAR_FIT and abs(seen_deg - beacon_deg) > _MOST_SQUINT_DEG:
        warnings.warn(
            f"the array sees the beacon at {seen_deg:z.0f}°, not {beacon_deg:g}°; if that angle or "
            "its sign is mistaken, this calibration will make every angle wrong",
            stacklevel=2,
        )
    # Each has a phase of its own, which the strongest singular vector does not depend on.
    channel = np.linalg.svd([each.channel.ravel() for each in soundings])[2][0]
    part, expected = soundings[0].array, soundings[0]._plane_waves(np.array(beacon_deg))
    errors = channel.reshape(expected.shape).conj() * expected  # a receiver applies W^H
    errors *= np.exp(-1j * np.angle(errors.sum())) / np.abs(errors[part.connections]).mean()
    states = part.states >> part.state_shift
    return ArrayCalibration(part, np.repeat(errors[..., None], states, axis=-1))


def _covariance(samples: Frame) -> Matrix:
    """``(channels, channels)``, without the DC offset that a radio adds."""
    centred = samples - samples.mean(axis=0, dtype=np.complex128)
    return np.asarray(centred.T @ centred.conj() / len(samples), np.complex128)


class _Sweep:
    def __init__(self, array: ArrayControl, radio: Radio, vectors: int) -> None:
        self._array, self._radio, self._vectors = array, radio, vectors
        self.clipped = False

    def hear(self, codes: Codes) -> tuple[Matrix, float]:
        """The chains' covariance with these codes, and the greatest I or Q."""
        self._array.write(codes)
        self._array.latch()
        capture = self._radio.capture(self._vectors)
        self.clipped |= capture.clipped
        return _covariance(capture.samples), float(np.abs(capture.samples.view(np.float32)).max())

    def strongest_beams(self, adjust_gain: bool) -> Codes:
        """The codes that give each chain the strongest of its orthogonal beams."""
        radio, beams = self._radio, _beams(self._array.capabilities, oversampling=1)
        least, most = radio.capabilities.receive_gain_db
        if radio.gain_db is None:  # AGC would hide the very differences that are to be measured.
            radio.set_gain((least + most) / 2)
        for trials_left in reversed(range(_GAIN_TRIALS)):
            self.clipped = False
            heard, peaks = zip(*map(self.hear, beams), strict=True)
            step = _PEAK_DB - 20 * np.log10(max(*peaks, 1e-4))
            assert radio.gain_db is not None
            gain = np.clip(
                radio.gain_db + (-_CLIPPED_STEP_DB if self.clipped else step), least, most
            )
            suits = abs(step) < _PEAK_TOLERANCE_DB or gain == radio.gain_db
            if suits or not adjust_gain or not trials_left:
                break
            radio.set_gain(float(gain))
        powers = np.diagonal(heard, axis1=1, axis2=2).real
        best = powers.argmax(axis=0)
        cross = np.abs(np.array(heard)[best[0], 0, 1]) ** 2
        if cross * self._vectors <= _LEAST_COHERENCE * powers[best[0], 0] * powers[best[0], 1]:
            assert radio.carrier_hz and radio.sample_rate_hz
            raise SweepError(
                f"no beacon is heard within {radio.sample_rate_hz / 2e6:g} MHz of "
                f"{radio.carrier_hz / 1e9:g} GHz, at a gain of {radio.gain_db:g} dB: it is off, "
                "too weak, outside that band, or a tone that lies on the carrier exactly"
            )
        return np.stack([beams[beam, :, chain] for chain, beam in enumerate(best)], axis=-1)


def _check_build(part: ArrayCapabilities, radio: Radio, vectors: int) -> None:
    if part.rows != 1 or part.chains < 2 or part.connections.sum(axis=0).min() < 2:
        raise ValueError(
            "a sweep needs one row of antennas, two chains or more, and two antennas or more on "
            f"each; this array has rows = {part.rows}, chains = {part.chains} and "
            f"antennas = {part.antennas}"
        )
    if (channels := radio.capabilities.receive_channels) != part.chains:
        raise ValueError(f"the array has {part.chains} chains, but receive_channels = {channels}")
    if vectors < 256:
        raise ValueError(f"a sweep needs captures of 256 vectors or more, not {vectors}")


def _beams(part: ArrayCapabilities, oversampling: int) -> Codes:
    """``(beams, antennas, chains)``: the codes of a DFT over each chain's own antennas."""
    count = oversampling * int(part.connections[:, 0].sum())
    turns = np.outer(np.arange(count), np.arange(part.antennas)) / count
    return phase_codes(np.exp(2j * np.pi * turns)[..., None] * part.connections, part.phase_bits)


def _estimate(
    heard: Matrix, beams: Codes, held: Codes, part: ArrayCapabilities
) -> tuple[Matrix, int]:
    """The channel from ``heard``, the covariances ``(swept chain, beams, chains, chains)``.

    With it comes the sign that fits: 1 if the codes delay the signal, and -1 if they advance it.
    """
    gains = np.linalg.eigh(heard)[1][..., -1]

    def weights(codes: Codes, sign: int) -> Matrix:
        return phase_weights(sign * codes % part.states, part.phase_bits) * part.connections

    fits = {sign: _fit(gains, weights(beams, sign)) for sign in (1, -1)}
    sign = min(fits, key=lambda each: fits[each][1])
    channel, misfit = fits[sign]
    if misfit > _MOST_MISFIT:
        if min(_fit(gains[..., ::-1], weights(beams, each))[1] for each in fits) < _MOST_MISFIT:
            cause = "the radio's channels are swapped (for a Phaser, change rx0 in its address)"
        else:
            cause = "the beacon is too weak, or it moved, or there is a second one"
        raise SweepError(f"the sweep fits no channel, and leaves {misfit:.0%} unexplained: {cause}")
    power = np.abs(channel) ** 2
    if np.any(power.max(axis=0) > 0.95 * power.sum(axis=0)):
        raise SweepError(
            "what the radio hears does not change with the beams: the array does not take its "
            "codes, or the signal does not come through it"
        )
    # Chain 0 was measured against chain 1, and all the others against chain 0.
    channel[:, 0] *= np.vdot(weights(held, sign)[:, 1], channel[:, 1])
    return channel / np.linalg.norm(channel), sign


def _fit(gains: Matrix, weights: Matrix) -> tuple[Matrix, float]:
    """Each chain's channel over the signal of its reference chain, and the worst misfit."""
    channel, misfits = np.zeros(weights.shape[1:], np.complex128), []
    for chain, swept in enumerate(gains):
        reference = swept[:, 0 if chain else 1]
        readings = swept[:, chain] * reference.conj() / np.maximum(np.abs(reference) ** 2, 1e-12)
        beams = weights[..., chain].conj()
        channel[:, chain] = np.linalg.lstsq(beams, readings)[0]
        left = readings - beams @ channel[:, chain]
        misfits.append(np.vdot(left, left).real / max(np.vdot(readings, readings).real, 1e-30))
    return channel, float(max(misfits))
