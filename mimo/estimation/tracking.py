"""A single-carrier receiver that follows its carrier and its channel from pilots among the data."""

import math
from typing import Any

import numpy as np
from numba import complex64, complex128, float32, float64, int64, uint64

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.frames import Frame, as_input, check_output
from ...kernels.lanes import LANES, peek
from ...kernels.tiles import write_tile
from ..kernels.stage import PACKING, multiply_tile, pack, packing, scratch_for, scratch_offsets
from ..matrices import Complex, Mask, Real
from .channel_tracker import ChannelTracker
from .pilot_fit import fit, pilot_equalizer

_NO_EQUALIZER = np.empty((0, 0), np.complex64), *packing(0, 0, 0)


class PilotReceiver:
    """Fits an equalizer to each preamble, and keeps it up to date in the data that follow.

    It holds nothing back, and its results do not depend on how the data are cut into frames.

    Args:
        pilots: The preamble ``(vectors, all streams)``, orthogonal and of modulus 1. The tracking
            pilots are its rows in turn.
        own: The columns of this user's streams.
        spacing: The data vectors before each tracking pilot. 0 means that there are none.
        phase_noise: The variance that the phase gains with each vector, in rad².
        carrier_offset: The rms frequency to expect, in radians a vector.
        doppler: The largest Doppler shift to expect, in radians a vector. With 0 only the common
            phase is followed, which is much faster.
    """

    def __init__(
        self,
        pilots: Complex,
        own: slice,
        spacing: int,
        phase_noise: float,
        carrier_offset: float,
        doppler: float = 0.0,
    ) -> None:
        if not 0 <= doppler < math.inf:
            raise ValueError(f"doppler is 0 or more radians a vector, not {doppler}")
        self._pilots = np.ascontiguousarray(pilots[:, own], np.complex128)
        self._phase = PhaseTracker(spacing, phase_noise, carrier_offset)
        self._channel: ChannelTracker | None = None
        if doppler and spacing:
            self._channel = ChannelTracker(
                pilots, own, spacing, phase_noise, carrier_offset, doppler
            )
        self._chains = 0
        fit.load()

    def fit(self, heard: Complex, active: Mask) -> Complex:
        """The combiner ``(chains, streams)`` for a preamble ``(vectors, chains)``, without guard.

        Streams that are not ``active`` get zeros, here and from `apply`.
        """
        heard = np.asarray(heard, np.complex128)
        combiner, sinr = pilot_equalizer(heard, self._pilots, active)
        self._chains = heard.shape[1]
        if self._channel:
            self._channel.restart(heard, active)
        else:
            self._phase.restart(self._pilots, sinr, combiner)
        return combiner

    def apply(self, chains: Frame, out: Frame) -> Frame:
        """The equalized data in a frame, without its tracking pilots, as the first rows of ``out``.

        ``out`` is complex64 ``(len(chains), streams)``.
        """
        if not self._chains:
            raise ValueError("data came before any preamble; send it through a pilot_precoder")
        if self._channel:
            chains = as_input("chains", chains, np.complex64, self._chains)
            check_output("out", out, np.complex64, (len(chains), self._pilots.shape[1]))
            return self._channel.apply(chains, out)
        return self._phase.apply(chains, out)


class PhaseTracker:
    """A Kalman filter of phase and frequency. It uses only past pilots, so it adds no delay.

    Args:
        spacing: The data vectors before each pilot.
        phase_noise: The variance that the phase gains with each vector, in rad².
        carrier_offset: The rms frequency to expect, in radians a vector.
    """

    def __init__(self, spacing: int, phase_noise: float, carrier_offset: float) -> None:
        self._spacing, self._phase_noise = spacing, phase_noise
        # Phase, frequency, and their covariance: phase², phase·frequency, frequency².
        self._state = np.array([0.0, 0.0, 0.0, 0.0, carrier_offset**2])
        _equalize.load()

    def restart(self, pilots: Complex, sinr: Real, combiner: Complex | None = None) -> None:
        """Go on from an equalizer that was just fitted to ``pilots`` ``(vectors, streams)``.

        It has taken out the phase at their middle. What is known of the frequency is kept.
        Given that ``combiner`` ``(chains, streams)``, `apply` takes the chains and equalizes them.
        """
        self._pilots = np.ascontiguousarray(pilots, np.complex128)
        streams = self._width = self._pilots.shape[1]
        if sinr.shape != (streams,) or (combiner is not None and combiner.shape[1] != streams):
            raise ValueError(
                f"the SINRs and the combiner must be for the pilots' {streams} streams"
            )
        self._equalizer = _NO_EQUALIZER
        if combiner is not None:
            self._width, matrix = (
                len(combiner),
                np.ascontiguousarray(combiner.conj().T, np.complex64),
            )
            self._equalizer = matrix, *packing(1, *matrix.shape)
        total = max(sum(sinr.tolist()), 1e-30)
        self._shares, self._variance = np.divide(sinr, total, dtype=np.float64), 0.5 / total
        self._position = 0
        _, frequency, _, _, doubt = self._state.tolist()
        age = (len(pilots) + 1) / 2
        spread = self._variance / len(pilots) + self._phase_noise * age + doubt * age**2
        self._state[:4] = frequency * age, frequency, spread, doubt * age

    def apply(self, symbols: Frame, out: Frame) -> Frame:
        """The data among equalized ``symbols``, turned back, as the first rows of ``out``.

        ``out`` may be ``symbols``.
        """
        x, streams = as_input("symbols", symbols, np.complex64, self._width), len(self._shares)
        out = out[: len(x)]
        check_output("out", out, np.complex64, (len(x), streams))
        if self._equalizer is not _NO_EQUALIZER and np.may_share_memory(x, out):
            x = x.copy()
        product = *self._equalizer, scratch_for(streams, self._width)
        pilots = self._position, self._spacing, self._pilots, self._shares
        count = _equalize(x, out, *product, *pilots, self._phase_noise, self._variance, self._state)
        self._position += len(x)
        return out[:count]


@routine
def _track(
    symbols: Any, out: Any, pilots: Any, phase_noise: float, variance: float, state: Any
) -> int:
    position, spacing, sent, shares = pilots
    phase, frequency, pp, pf, ff = state[0], state[1], state[2], state[3], state[4]
    number, place = divmod(position, spacing + 1)
    count, streams = 0, len(shares)
    turn = step = 1.0 + 0j
    for at in range(len(symbols)):
        if at == 0 or place == 0:
            turn = complex(math.cos(phase), -math.sin(phase))
            step = complex(math.cos(frequency), -math.sin(frequency))
        if place < spacing:
            for stream in range(streams):
                out[uint64(count), uint64(stream)] = peek(symbols, at * streams + stream) * turn
            count, place = count + 1, place + 1
        else:
            heard = 0j
            for stream in range(streams):
                matched = sent[number % len(sent), stream].conjugate() * shares[stream]
                heard += symbols[at, stream] * matched
            # The sine of the error, since the angle of a weak pilot is biased.
            error = (heard * turn).imag
            total = pp + variance
            phase += pp / total * error
            frequency += pf / total * error
            pp, pf, ff = pp * variance / total, pf * variance / total, ff - pf * pf / total
            number, place = number + 1, 0
        phase += frequency
        turn *= step
        pp, pf = pp + (2 * pf + ff + phase_noise), pf + ff
    state[0], state[1], state[2], state[3], state[4] = phase, frequency, pp, pf, ff
    return count


@kernel(
    *(reads(complex64, 2), writes(complex64, 2), reads(complex64, 2), *PACKING, writes(float32, 2)),
    *(int64, int64, reads(complex128, 2), reads(float64, 1), float64, float64, writes(float64, 1)),
)
def _equalize(
    x: Any,
    out: Any,
    matrix: Any,
    entries: Any,
    columns: Any,
    ends: Any,
    scratch: Any,
    position: int,
    spacing: int,
    sent: Any,
    shares: Any,
    phase_noise: float,
    variance: float,
    state: Any,
) -> int:
    """Equalize ``x`` into ``out``, and return the number of data vectors that were written.

    The vectors are multiplied by ``matrix``, unless that is empty. Unless ``spacing`` is 0, the
    pilots among them are then taken out, and used to correct the carrier's phase.
    """
    if len(matrix):
        packed, (spare, _, result) = (entries, columns, ends), scratch_offsets(scratch)
        if position == 0:
            pack(matrix, packed, 0)
        for at in range(0, len(x), LANES):
            multiply_tile(packed, 0, x, at, len(x), scratch)
            write_tile(scratch, result, out, at, len(x), scratch[spare:])
    if not spacing:
        return len(x) if len(matrix) else 0
    pilots = position, spacing, sent, shares
    return _track(out if len(matrix) else x, out, pilots, phase_noise, variance, state)  # type: ignore[no-any-return]
