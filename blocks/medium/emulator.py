"""The air between the antennas."""

import math
from bisect import bisect_right
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ... import system
from ...mimo.channels import Multipath
from ...mimo.channels.motion import Interpolation, allowed_error
from ...mimo.subspace import AtBeams
from ...phy.filters.delay_line import Passband, reach
from ...phy.ofdm.spectrum import SpectrumMeter
from ...runtime import Message, Stream, param
from ...runtime.authoring.batches import epoch_ends, epochs_in_hand, messages_in_hand
from ...runtime.stream.frames import Array
from ..linear.block import NOISE, LinearBlock
from ..linear.response import Response, over_time
from ..messages import Motion, TrueChannel, channels_at_once
from ..on_grid import OnGrid
from ..parameter_types import Count, Decibels
from ..roles import Role
from .prefix import MOST_SYMBOLS_LATE, late_share, timed
from .propagation import Echoes, Moving, paths_of, split_flight

# The complex multiplications below which waking another thread costs more than it saves.
_SMALLEST_SHARE, _WORTH_SHARING = 2**22, 2**25
# Those of a frame below which finding its beams costs more than it saves.
_WORTH_NARROWING = 2**25
#: Without a grid, a path may turn by so many cycles in a sample.
MOST_CYCLES = 0.02
# A filter that must be designed anew for so few samples takes nearly all of a run's time.
_FEW_SAMPLES = 200
# Without a grid, a path may lag its user's first by this many samples.
_MOST_SAMPLES_LATE = 4096
# A channel's time and the count of samples agree if they are within this part of an epoch.
_IN_STEP = 0.05


class ChannelEmulator(OnGrid, LinearBlock, name="channel_emulator", batches=True):
    """Applies the channel H, and adds fresh noise at every MS antenna.

    A channel with delays filters the samples, whatever their waveform. A moving one changes from
    sample to sample, by the count of samples that have crossed it. With ``ofdm``, each MS is taken
    to be timed by its first path, and the result has ``isi_db`` and what the BS ``radiated``.
    Without it, the filters add a fixed ``latency_samples``, which the result states.
    """

    users: Count = param("The number of mobile stations (MSs).")
    bs_antennas: Count = param("The number of antennas at the BS.")
    ms_antennas: Count = param("The number of antennas at each MS.")
    snr_db: Decibels = param(
        "The ratio of a transmit power of 1 to the noise power at one MS antenna. With `ofdm`, "
        "that is the noise in the occupied band.",
        default=0.0,
        unit="dB",
        live=True,
    )
    samples_per_symbol: Count = param(
        "The number of samples in a symbol. The SNR is that of a symbol, so the noise power of "
        "each sample is multiplied by this number. It is not used with `ofdm`.",
        default=1,
    )
    sample_rate_hz: float | None = param(
        "The sample rate, for a channel that has delays or moves. By default, it is that of the "
        "grid or of the input stream.",
        default=None,
        unit="Hz",
        gt=0,
    )
    occupancy: float = param(
        "Without `ofdm`, the middle part of the sampled band in which delays are exact.",
        default=0.8,
        ge=0.01,
        le=0.9,
    )
    keep_delay: bool = param(
        "Keep the time that each user's first path takes. By default it is taken out.",
        default=False,
    )
    threads: int = param(
        "The number of threads that share the work on a frame. 0 means one for each core.",
        default=0,
        ge=0,
        le=256,
    )

    roles = Role.MEDIUM
    replayable = True
    inputs = (Stream("in", width="bs_antennas"), Message("channel", holds=TrueChannel))
    outputs = (Stream("ms", width="ms_antennas", count="users", ratio=1),)

    @property
    def step_vectors(self) -> int:
        """The vectors in each step in which a fused run follows the channel; 0 if it stands."""
        return self._motion["step_vectors"] if self._motion else 0

    def nonlinearity(self) -> str | None:
        return "it keeps the propagation delay" if self.keep_delay else None

    def bytes_held(self, vectors: int, width: int) -> float:
        """On a grid: its filters' responses, their terms, and a frame's spectrum at both sides."""
        heard = self.users * self.ms_antennas
        entries = heard * self.bs_antennas
        filters = min(300e6, 8 * 512 * entries) + 8 * 200 * entries
        return self.has_grid * (filters + 12 * vectors * (width + 2 * heard))

    def start(self) -> None:
        self._threads = self.threads or system.cores()
        self._helpers = ThreadPoolExecutor(self._threads, f"hybd {self.name}")
        self._key = self.random_key(NOISE)
        self._meter = self.grid and SpectrumMeter(self.grid)
        self._echoes: Echoes | None = None
        heard, sent = self.users * self.ms_antennas, self.bs_antennas
        # So many beams halve the multiplications.
        self._at_beams = AtBeams[Response](heard * sent // (2 * (heard + sent)))
        self._narrowed_epoch = -1
        self._late, self._epochs, self._latency = 0.0, 0, 0

    def close(self) -> None:
        self._helpers.shutdown()
        self._echoes = None

    def on_channel(self, message: TrueChannel) -> None:
        self._motion: Motion | None = message.get("motion")
        self._is_flat = "matrix" in message and not self.grid
        self._origin: float | None = None
        shape = (self.users, self.ms_antennas, self.bs_antennas)
        channel = None if self._is_flat and not self._motion else paths_of(message)
        if (given := channel.shape if channel else message["matrix"].shape) != shape:
            raise ValueError(f"the channel should have shape {shape}, but has {given}")
        if channel is None:
            self._flat = [each["matrix"] for each in messages_in_hand(self, "channel", message)]
            self._standing: Response | None = None
            self._narrowed_epoch = -1
            return
        over = None
        if self._motion:
            error = allowed_error(self.snr_db, shape)
            over = Interpolation.over(self._motion["seconds"], channel.doppler_hz, error)
            self._check_motion(channel.doppler_hz, over)
        if self._is_flat:
            self._channel, self._matrices = channel, Moving(over, self._rows_at)
        else:
            self._tune(channel, over)

    def channel_in_steps(self) -> tuple[Multipath, Array | None]:
        """For a fused run on a grid: the timed channel, and each step's instant if it moves."""
        if self._is_late:
            self.warn(
                "a channel has paths beyond the prefix, whose ISI a fused run leaves out; "
                "set run.fuse = false"
            )
        return self._channel, self._motion["instants"] if self._motion else None

    def listen_through(self, combiners: Array) -> None:
        """For a fused run with delays: the MSs' RF combiners ``(users, antennas, chains)``."""
        assert self._echoes
        self._echoes.listen_through(combiners)

    def hear(self, x: Array) -> Array:
        """What those combiners give for a frame, side by side and without noise."""
        return np.hstack(list(self._noiseless(x)))

    def linear_map(self) -> Response:
        if not self._is_flat:
            raise ValueError("a channel with delays fuses only on a grid; set run.fuse = false")
        if not self._motion:
            return self._stand(np.complex128)
        steps = self._rows_at(self._motion["instants"])
        return Response(steps[:, None], self._noise_power, step_vectors=self.step_vectors)

    def work(self, *arrays: Array) -> tuple[Array, ...]:
        (x,) = arrays
        out = self.buffer(self.users, len(x), self.ms_antennas)
        if not self._is_flat:
            self._filter(x, out)
        elif not self._motion:
            self._through_still(x, out)
        else:
            for rows, matrices, weights in self._matrices.pieces(self._seconds(len(x))):
                assert weights is not None
                # Each node's share of the samples meets its own matrix, in one product.
                shares = (weights.T[..., None] * x[rows, None]).reshape(weights.shape[1], -1)
                joined = Response(np.hstack(matrices), self._noise_power)
                if len(shares) == len(x):
                    self._multiply(joined, shares, out)
                else:
                    out[:, rows] = self._multiply(joined, shares, out[:, rows].copy(), rows.start)
        return tuple(out)

    def result(self) -> dict[str, Any] | None:
        if not self._meter:
            return {"latency_samples": self._latency} if self._latency else None
        isi_db = 10 * math.log10(self._late / self._epochs) if self._late else None
        return {"radiated": self._meter.figures(), "isi_db": isi_db}

    snapshot = result

    def _joins_frames(self) -> bool:
        return self._is_flat and not self._motion

    def _most_epochs(self) -> int:
        return 1 if self.grid else channels_at_once(self.receive("channel"))

    @property
    def _noise_power(self) -> float:
        samples = 1 / self.grid.occupancy if self.grid else self.samples_per_symbol
        return float(samples * 10 ** (-self.snr_db / 10))

    @property
    def _rate(self) -> float:
        rate = self.grid.sample_rate_hz if self.grid else self.sample_rate_hz
        if not (rate := rate or self.formats["in"].sample_rate):
            raise ValueError(
                "a channel that has delays or moves needs the sample rate, which its input does "
                "not state; set sample_rate_hz"
            )
        return rate

    def _check_motion(self, doppler_hz: float, over: Interpolation) -> None:
        if not self.grid and doppler_hz > 1.001 * MOST_CYCLES * self._rate:
            raise ValueError(
                f"the channel has a Doppler shift of {doppler_hz:.3g} Hz, but the limit is "
                f"{MOST_CYCLES * self._rate:.3g} Hz, {MOST_CYCLES:.0%} of the sample rate"
            )
        if not self._is_flat and over.piece_seconds * self._rate < _FEW_SAMPLES:
            self.warn(
                "its channel moves so fast that its filters are designed anew every few samples, "
                "which is slow; a lower speed or snr_db needs fewer of them"
            )

    def _stand(self, dtype: type) -> Response:
        """The flat channels of the epochs in hand, with all users' rows stacked."""
        matrices: Array = np.asarray(self._flat[0] if len(self._flat) == 1 else self._flat, dtype)
        rows = matrices.reshape(*matrices.shape[:-3], -1, self.bs_antennas)
        return Response(over_time(rows), self._noise_power)

    def _rows_at(self, seconds: Array) -> Array:
        """A flat channel at these times, with all users' rows stacked."""
        rows = [
            self._channel.matrices_at(part)
            for part in np.array_split(seconds, 1 + len(seconds) // 9)
        ]
        return np.concatenate(rows, dtype=np.complex64).reshape(len(seconds), -1, self.bs_antennas)

    def _seconds(self, vectors: int) -> Array:
        """The time of each of the frame's samples, from that for which the channel is given."""
        offset = self.frame.offset
        if self._origin is None and (motion := self._motion):
            self._origin = motion["time"] * self._rate
            if abs(offset - self._origin) > _IN_STEP * motion["seconds"] * self._rate:
                self._origin = offset
                self.warn(
                    "the epochs do not last as long as the channel source takes them to, so the "
                    "channel jumps from one to the next; set the source's duration_s"
                )
        return np.asarray((offset - (self._origin or 0) + np.arange(vectors)) / self._rate)

    def _through_still(self, x: Array, out: Array) -> None:
        """Multiply each large frame at its beams if it has few, and all else at the antennas."""
        entries, done = out.shape[0] * out.shape[2] * x.shape[1], 0
        cuts, epochs = self.frame.cuts, epochs_in_hand(self)
        for start, stop in pairwise([0, *(cuts.ends if cuts else [len(x)])]):
            if (stop - start) * entries < _WORTH_NARROWING:
                continue
            if epochs[place := bisect_right(epoch_ends(self), start)] != self._narrowed_epoch:
                self._narrowed_epoch = epochs[place]
                self._at_beams.renew(partial(self._from_beams, self._flat[place]))
            if narrowed := self._at_beams.narrow([x[start:stop]], may_search=True):
                response, (own,) = narrowed
                self._at_antennas(x, out, range(done, start))
                inputs, done = self.buffer(len(x), own.shape[1]), stop
                inputs[start:stop] = own
                self._multiply(response, inputs, out, rows=range(start, stop))
        self._at_antennas(x, out, range(done, len(x)))

    def _from_beams(self, matrix: Array, beams: Array) -> Response:
        return Response(matrix.reshape(-1, self.bs_antennas) @ beams, self._noise_power)

    def _at_antennas(self, x: Array, out: Array, rows: range) -> None:
        if rows:
            self._standing = self._standing or self._stand(np.complex64)
            self._multiply(self._standing, x, out, rows=rows)

    def _multiply(
        self, response: Response, x: Array, out: Array, start: int = 0, rows: range | None = None
    ) -> Array:
        """Fill all of ``out``, or some ``rows``. ``x`` begins ``start`` vectors into the frame."""
        rows = rows or range(len(x))
        size = out[:, : len(rows)].size * x.shape[1]
        shares = max(1, min(self._threads, size // _SMALLEST_SHARE))
        cuts = [rows.start + len(rows) * share // shares for share in range(shares + 1)]
        noise = self._key, self.frame.offset + start
        job = partial(response.product.apply, x, out, *noise, ends=epoch_ends(self))
        others = [self._helpers.submit(job, slice(*span)) for span in pairwise(cuts[1:])]
        job(slice(*cuts[:2]))
        for other in others:
            other.result()
        return out

    def _tune(self, channel: Multipath, over: Interpolation | None) -> None:
        """Place each user's first path where a filter can delay it by a fraction of a sample."""
        grid, rate = self.grid, self._rate
        band = grid or Passband(rate, self.occupancy)
        flight, rest = split_flight(channel, rate) if self.keep_delay else (None, np.zeros(1))
        if grid:
            channel, memory = timed(channel, grid), (MOST_SYMBOLS_LATE + 1) * grid.symbol_samples
            late = late_share(channel, grid)
            self._is_late, self._late, self._epochs = late > 0, self._late + late, self._epochs + 1
        else:
            delays = channel.delays - channel.delays.min(axis=-1, keepdims=True)
            if delays.max() * rate > _MOST_SAMPLES_LATE:
                raise ValueError(
                    f"the channel has a path {1e6 * delays.max():.3g} µs after its first, but the "
                    f"limit is {_MOST_SAMPLES_LATE:,} samples, or "
                    f"{1e6 * _MOST_SAMPLES_LATE / rate:.3g} µs"
                )
            self._latency = self._latency or reach(band) + math.ceil(channel.aperture * rate)
            channel = channel.with_delays(delays + self._latency / rate)
            memory = _MOST_SAMPLES_LATE + 4 * self._latency
        self._channel = (
            channel.with_delays(channel.delays + rest[:, None]) if rest.any() else channel
        )
        self._echoes = self._echoes or Echoes(band, self.bs_antennas, memory)
        self._echoes.tune(self._channel, over, flight)

    def _noiseless(self, x: Array) -> Array:
        assert self._echoes
        if self._meter and self.frame.step == 0:
            self._meter.add(x)
        shared = self._threads > 1 and x.size * self.users * self.ms_antennas > _WORTH_SHARING
        return self._echoes.apply(x, self._seconds(len(x)), self._helpers.map if shared else map)

    def _filter(self, x: Array, out: Array) -> None:
        from ...mimo.kernels import add_noise

        heard = self._noiseless(x)
        for user in range(self.users):
            key, deviation = self.random_key(NOISE, user), math.sqrt(self._noise_power)
            add_noise(key, self.frame.offset, deviation, heard[user], out[user])
