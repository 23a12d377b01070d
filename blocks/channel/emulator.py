"""The air between the antennas."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any

from ... import system
from ...runtime import Message, Stream, param
from ...runtime.stream.frames import Array
from ..linear.block import NOISE, LinearBlock, LinearMap
from ..messages import CHANNEL
from ..parameter_types import Count, Decibels
from ..roles import Role
from ..spans import spanned

# The complex multiplications below which waking another thread costs more than it saves.
_SMALLEST_SHARE = 2**22


class ChannelEmulator(LinearBlock, name="channel_emulator"):
    """Applies the channel H, and adds fresh noise at every MS antenna."""

    users: Count = param("The number of mobile stations (MSs).")
    bs_antennas: Count = param("The number of antennas at the BS.")
    ms_antennas: Count = param("The number of antennas at each MS.")
    snr_db: Decibels = param(
        "The ratio of a transmit power of 1 to the noise power at one MS antenna.",
        default=0.0,
        unit="dB",
        live=True,
    )
    samples_per_symbol: Count = param(
        "The number of samples in a symbol. The SNR is that of a symbol, so the noise power of "
        "each sample is multiplied by this number.",
        default=1,
    )
    threads: int = param(
        "The number of threads that share the work on a frame. 0 means one for each core.",
        default=0,
        ge=0,
        le=256,
    )

    roles = Role.MEDIUM
    replayable = True
    inputs = (Stream("in", width="bs_antennas"), Message("channel", holds=CHANNEL))
    outputs = (Stream("ms", width="ms_antennas", count="users"),)

    def start(self) -> None:
        self._threads = self.threads or system.cores()
        self._helpers = ThreadPoolExecutor(self._threads, f"hybd {self.name}")
        self._key = self.random_key(NOISE)

    def close(self) -> None:
        self._helpers.shutdown()

    def on_channel(self, message: dict[str, Any]) -> None:
        matrix, shape = message["matrix"], (self.users, self.ms_antennas, self.bs_antennas)
        if matrix.shape != shape:
            raise ValueError(f"the channel should have shape {shape}, but has {matrix.shape}")
        matrix = spanned(self, "channel", message, "matrix")
        rows = matrix.reshape(*matrix.shape[:-3], -1, self.bs_antennas)
        self._map = LinearMap(rows, self.samples_per_symbol * 10 ** (-self.snr_db / 10))
        self._air: Any = None

    def linear_map(self) -> LinearMap:
        return self._map

    def work(self, *arrays: Array) -> tuple[Array, ...]:
        (x,) = arrays
        if self._air is None:
            from ...mimo.kernels.linear import Products

            self._air = Products(self._map.matrix, self._map.noise_power**0.5)
        out = self.buffer(self.users, len(x), self.ms_antennas)
        shares = max(1, min(self._threads, out.size * self.bs_antennas // _SMALLEST_SHARE))
        cuts = [len(x) * share // shares for share in range(shares + 1)]
        job = partial(self._air.apply, x, out, self._key, self.frame.offset)
        others = [self._helpers.submit(job, slice(*span)) for span in pairwise(cuts[1:])]
        job(slice(cuts[1]))
        for other in others:
            other.result()
        return tuple(out)
