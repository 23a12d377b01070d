"""Follows a moving channel from pilots among the data, with a bank of Kalman filters.

Each filter holds the channel from every stream to the chains, and its slope in time. These follow
a damped oscillator, which is the usual second-order model of Jakes's spectrum. The filters differ
in how fast they expect the channel to move, and in how much they expect the other users' streams
to leak once it has. Each also has a phase and a frequency, as `tracking.PhaseTracker` does. The
equalizer is made from their predictions, weighted by how well each has foretold the pilots.
"""

import cmath
import math
from typing import Any

import numpy as np
from numba import complex64, complex128, float64, int64

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.frames import Frame
from ..matrices import Complex, Mask

# For each filter: its share of the largest Doppler shift, and the power that another user's stream
# may reach, relative to one of the MS's own.
_MODELS = np.array(
    [(0.0, 0.0), *((speed, leak) for speed in (0.06, 0.16, 0.4, 1.0) for leak in (0.0, 0.03, 0.5))]
)
_DAMPING = 0.1
# A filter's score fades by this factor with each pilot, so that the bank can change its mind.
_MEMORY = 0.98
# A gain is made up for only down to this part of its usual value.
_FADE = 0.8
# The columns of a filter's scalars. PP, PF and FF are the covariance of the first two.
_PHASE, _FREQUENCY, _PP, _PF, _FF, _SCORE = range(6)


class ChannelTracker:
    """Equalizes the data after a preamble. The arguments are those of `tracking.PilotReceiver`."""

    def __init__(
        self,
        pilots: Complex,
        own: slice,
        spacing: int,
        phase_noise: float,
        carrier_offset: float,
        doppler: float,
    ) -> None:
        self._pilots, self._own = pilots, np.arange(pilots.shape[1])[own]
        self._spacing, self._phase_noise = spacing, phase_noise
        self._carrier_offset = carrier_offset
        # The rms shift of Jakes's spectrum, which is the oscillator's frequency.
        self._rates = _MODELS[:, 0] * doppler / math.sqrt(2)
        self._scalars = np.zeros((len(_MODELS), 6))
        self._scalars[:, _FF] = carrier_offset**2
        _follow.load()

    def restart(self, heard: Complex, active: Mask) -> None:
        """Start from a preamble ``(vectors, chains)``. What is known of the frequency is kept."""
        vectors, chains = heard.shape
        own, models = self._own, len(_MODELS)
        if not np.isfinite(heard).all():
            heard = np.zeros_like(heard)
        channel = heard.T @ self._pilots.conj() / vectors
        # Half the preamble is left to measure the noise, of which the weakest streams become part.
        others = np.setdiff1d(np.arange(channel.shape[1]), own)
        others = others[np.argsort(-np.linalg.norm(channel[:, others], axis=0), kind="stable")]
        tracked = np.concatenate([own, others[: max(vectors // 2 - len(own), 0)]])
        pilots, channel = self._pilots[:, tracked], channel[:, tracked]
        residual = heard - pilots @ channel.T
        noise = residual.T @ residual.conj()
        # As if there were a few white residuals more. A link without noise needs a floor too.
        freedom = max(vectors - len(tracked), 1)
        white = noise.trace().real / freedom + 1e-9 * np.vdot(channel, channel).real + 1e-30
        noise = (noise + white * np.eye(chains)) / (freedom + chains)
        self._whitener = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(noise)))
        channel = self._whitener @ channel

        # From here on the noise is white and of unit power, so all chains share one covariance.
        measured = np.maximum(np.mean(abs(channel) ** 2, axis=0) - 1 / vectors, 0.1 / vectors)
        typical = measured[: len(own)][active].mean() if active.any() else 0.0
        self._powers = np.maximum(measured, _MODELS[:, 1:] * typical)
        self._powers[:, : len(own)] = measured[: len(own)] * active
        kept = measured / (measured + 1 / vectors)
        kept[: len(own)] *= active
        count = len(tracked)
        self._states = np.zeros((models, chains, 2 * count), np.complex128)
        self._states[..., :count] = channel * kept
        variances = np.hstack([np.broadcast_to(kept / vectors, (models, count)), self._powers])
        self._covariances = (variances[:, None] * np.eye(2 * count)).astype(np.complex128)
        self._tracked = np.ascontiguousarray(pilots)

        scalars = self._scalars
        if np.isfinite(scalars).all():
            scalars[:] = scalars[np.argmax(scalars[:, _SCORE])]
        else:
            scalars[:, [_FREQUENCY, _FF]] = 0, self._carrier_offset**2
        scalars[:, [_PHASE, _PP, _PF, _SCORE]] = 0
        # A path's own Doppler shift turns the whole channel, and may be new with each preamble.
        scalars[:, _FF] += 0.5 * self._rates**2
        self._equalizer = np.zeros((2, len(own), chains), np.complex128)
        self._turn, self._usual = np.ones(2, np.complex128), np.zeros(len(own))
        self._position, self._lead = 0, (vectors + 1) / 2
        self._work = np.zeros((2 * chains + 3, 2 * count + chains), np.complex128)

    def apply(self, chains: Frame, out: Frame) -> Frame:
        """The equalized data among ``chains``, as the first rows of ``out``."""
        count = _follow(
            *(chains, out, self._position, self._spacing, self._lead, self._phase_noise),
            *(self._tracked, self._whitener, self._rates, self._powers),
            *(self._states, self._covariances, self._scalars, self._equalizer, self._turn),
            *(self._usual, self._work),
        )
        self._position += len(chains)
        return out[:count]


@routine
def _transition(rate: float, time: float) -> tuple[float, float, float]:
    """Over this time, a channel h and its slope over ``rate`` s become ah + bs and ds − bh."""
    root = math.sqrt(1 - _DAMPING**2)
    decay = math.exp(-_DAMPING * rate * time)
    cosine, sine = math.cos(root * rate * time), math.sin(root * rate * time) / root
    return decay * (cosine + _DAMPING * sine), decay * sine, decay * (cosine - _DAMPING * sine)


@routine
def _mixed(a: float, x: complex, b: float, y: complex) -> complex:
    """ax + by, without the full complex products that numba would make of it."""
    return complex(a * x.real + b * y.real, a * x.imag + b * y.imag)


@routine
def _advance(state: Any, covariance: Any, powers: Any, rate: float, time: float) -> None:
    """Predict one filter's channel and its covariance."""
    a, b, d = _transition(rate, time)
    count = len(powers)
    for row in state:
        for j in range(count):
            h, s = row[j], row[count + j]
            row[j], row[count + j] = a * h + b * s, d * s - b * h
    for i in range(count):
        # Slices let the inner loop run in vector instructions.
        hh, hs = covariance[i, :count], covariance[i, count:]
        sh, ss = covariance[count + i, :count], covariance[count + i, count:]
        # It decays towards the covariance of a channel of which nothing is known.
        hh[i] -= powers[i]
        ss[i] -= powers[i]
        for j in range(count):
            w, x = _mixed(a, hh[j], b, hs[j]), _mixed(d, hs[j], -b, hh[j])
            y, z = _mixed(a, sh[j], b, ss[j]), _mixed(d, ss[j], -b, sh[j])
            hh[j], hs[j] = _mixed(a, w, b, y), _mixed(a, x, b, z)
            sh[j], ss[j] = _mixed(d, y, -b, w), _mixed(d, z, -b, x)
        hh[i] += powers[i]
        ss[i] += powers[i]


@routine
def _update(heard: Any, pilot: Any, state: Any, covariance: Any, scalars: Any, work: Any) -> None:
    """Correct one filter by a whitened pilot: first its phase, and then its channel."""
    chains, size = state.shape
    gain, expected = work[0], work[1]
    spread = 1.0
    for i in range(size):
        total = 0j
        for j in range(len(pilot)):
            total += covariance[i, j] * pilot[j].conjugate()
        gain[i] = total
    for j in range(len(pilot)):
        spread += (pilot[j] * gain[j]).real
    turn = cmath.exp(-1j * scalars[_PHASE])
    matched, strength, surprise = 0j, 1e-30, 0.0
    for chain in range(chains):
        total = 0j
        for j in range(len(pilot)):
            total += state[chain, j] * pilot[j]
        expected[chain] = total
        matched += heard[chain] * turn * total.conjugate()
        strength += total.real**2 + total.imag**2

    pp, pf, ff = scalars[_PP], scalars[_PF], scalars[_FF]
    variance = 0.5 * spread / strength
    # The sine of the error, since the angle of a weak pilot is biased.
    error, both = matched.imag / strength, pp + variance
    # A pilot that fits no filter, as after a missed preamble, must not throw the frequency off.
    limit = 1 + 4 * math.sqrt(variance)
    error = min(max(error, -limit), limit)
    scalars[_PHASE] += pp / both * error
    scalars[_FREQUENCY] += pf / both * error
    scalars[_PP], scalars[_PF] = pp * variance / both, pf * variance / both
    scalars[_FF] = ff - pf * pf / both

    turn = cmath.exp(-1j * scalars[_PHASE])
    for chain in range(chains):
        innovation = heard[chain] * turn - expected[chain]
        surprise += (innovation.real**2 + innovation.imag**2) / spread
        innovation *= 1 / spread
        for i in range(size):
            state[chain, i] += gain[i] * innovation
    for i in range(size):
        scaled = gain[i] * (1 / spread)
        for j in range(size):
            covariance[i, j] -= scaled * gain[j].conjugate()
    surprise += chains * math.log(spread) + 0.5 * (
        pp * (error / both) ** 2 + math.log(both / variance)
    )
    scalars[_SCORE] = _MEMORY * scalars[_SCORE] - surprise


@routine
def _solve(
    channel: Any, noise: float, whitener: Any, usual: Any, equalizer: Any, system: Any
) -> None:
    """The MMSE ``equalizer`` ``(streams, chains)`` for the first columns of ``channel``.

    It is unbiased, except in a fade, where that would multiply the noise without bound. ``usual``
    is each stream's running mean of the MMSE gain, by which a fade is told.
    """
    streams, chains = equalizer.shape
    for i in range(chains):
        for j in range(chains):
            total = noise * (i == j) + 0j
            for k in range(channel.shape[1]):
                total += channel[i, k] * channel[j, k].conjugate()
            system[i, j] = total
        for stream in range(streams):
            system[i, chains + stream] = channel[i, stream]
    for step in range(chains):
        scale = 1 / system[step, step].real
        for j in range(step, chains + streams):
            system[step, j] *= scale
        for i in range(chains):
            if i != step:
                factor = system[i, step]
                for j in range(step, chains + streams):
                    system[i, j] -= factor * system[step, j]
    for stream in range(streams):
        gain = 0.0
        for i in range(chains):
            gain += (system[i, chains + stream].conjugate() * channel[i, stream]).real
        usual[stream] = _MEMORY * (usual[stream] or gain) + (1 - _MEMORY) * gain
        gain = max(gain, _FADE * usual[stream])
        scale = 1 / gain if gain > 1e-30 else 0.0
        for j in range(chains):
            total = 0j
            for i in range(chains):
                total += system[i, chains + stream].conjugate() * whitener[i, j]
            equalizer[stream, j] = total * scale


@routine
def _predict(
    time: float,
    frequency: float,
    rates: Any,
    powers: Any,
    states: Any,
    covariances: Any,
    scalars: Any,
    channel: Any,
) -> float:
    """Set ``channel`` to the bank's mean at this time, without the turn that ``frequency`` gives.

    Returns the power of the noise and of the prediction's error.
    """
    chains, count = channel.shape
    best = sum_of_weights = noise = 0.0
    for model in range(len(rates)):
        if model == 0 or scalars[model, _SCORE] > best:
            best = scalars[model, _SCORE]
    for model in range(len(rates)):
        sum_of_weights += math.exp(scalars[model, _SCORE] - best)
    channel[:] = 0
    for model in range(len(rates)):
        weight = math.exp(scalars[model, _SCORE] - best) / sum_of_weights
        if weight < 1e-9:
            continue
        a, b, _ = _transition(rates[model], time)
        phase = scalars[model, _PHASE] + (scalars[model, _FREQUENCY] - frequency) * time
        turn, p = weight * cmath.exp(1j * phase), covariances[model]
        for j in range(count):
            error = a * a * p[j, j].real + 2 * a * b * p[j, count + j].real
            error += b * b * p[count + j, count + j].real + (1 - a * a - b * b) * powers[model, j]
            noise += weight * error
            for i in range(chains):
                channel[i, j] += turn * (a * states[model, i, j] + b * states[model, i, count + j])
    return 1 + noise


@kernel(
    *(reads(complex64, 2), writes(complex64, 2), int64, int64, float64, float64),
    *(reads(complex128, 2), reads(complex128, 2), reads(float64, 1), reads(float64, 2)),
    *(writes(complex128, 3), writes(complex128, 3), writes(float64, 2), writes(complex128, 3)),
    *(writes(complex128, 1), writes(float64, 1), writes(complex128, 2)),
)
def _follow(
    samples: Any,
    out: Any,
    position: int,
    spacing: int,
    first_lead: float,
    phase_noise: float,
    pilots: Any,
    whitener: Any,
    rates: Any,
    powers: Any,
    states: Any,
    covariances: Any,
    scalars: Any,
    equalizer: Any,
    turn: Any,
    usual: Any,
    work: Any,
) -> int:
    """The filters stand at the last pilot, or at first in the middle of the preamble.

    ``equalizer`` holds those for the two ends of the present run of data, and ``turn`` the phasor
    of the next vector and its step.
    """
    _, streams, chains = equalizer.shape
    heard, channel = work[2], work[3 : 3 + chains, : pilots.shape[1]]
    number, place = divmod(position, spacing + 1)
    count = 0
    for at in range(len(samples)):
        lead = first_lead if number == 0 else 1.0
        if place == 0:
            frequency = scalars[np.argmax(scalars[:, _SCORE]), _FREQUENCY]
            for end in range(2):
                time = lead + end * spacing
                noise = _predict(
                    time, frequency, rates, powers, states, covariances, scalars, channel
                )
                _solve(channel, noise, whitener, usual, equalizer[end], work[3 + chains :])
            turn[0], turn[1] = cmath.exp(-1j * frequency * lead), cmath.exp(-1j * frequency)
        if place < spacing:
            late = place / spacing
            for stream in range(streams):
                first = last = 0j
                for chain in range(chains):
                    first += equalizer[0, stream, chain] * samples[at, chain]
                    last += equalizer[1, stream, chain] * samples[at, chain]
                out[count, stream] = (first + late * (last - first)) * turn[0]
            turn[0] *= turn[1]
            count, place = count + 1, place + 1
            continue
        for i in range(chains):
            heard[i] = 0
            for chain in range(chains):
                heard[i] += whitener[i, chain] * samples[at, chain]
        time = lead + spacing
        for model in range(len(rates)):
            own = scalars[model]
            own[_PHASE] += own[_FREQUENCY] * time
            own[_PP] += time * (2 * own[_PF] + time * own[_FF] + phase_noise)
            own[_PF] += time * own[_FF]
            _advance(states[model], covariances[model], powers[model], rates[model], time)
            _update(
                heard, pilots[number % len(pilots)], states[model], covariances[model], own, work
            )
        number, place = number + 1, 0
    return count
