"""Where the symbols come from."""

import hashlib
import math
from itertools import groupby
from pathlib import Path

import numpy as np

from ...phy.modulation import BITS, labels_from_bytes, modulate
from ...runtime import Message, Stream, param
from ...runtime.authoring.batches import (
    claim_vectors,
    epochs_that_fit,
    messages_in_hand,
    rows_by_epoch,
)
from ...runtime.stream.frames import Array
from ...runtime.transport.wire import MAX_BYTES
from ..lengths import Length
from ..messages import Loading
from ..on_grid import OnGrid
from ..parameter_types import Count, Modulation
from ..roles import Role
from .payload import PayloadReader
from .sender import Sender

PAYLOAD_TAG = "payload_bytes"

_MOST_IDLE_FRAMES = 100


class Symbols(OnGrid):
    """What the two ends of a link agree on."""

    users: Count = param("The number of mobile stations (MSs).", default=1)
    streams: Count = param("The number of streams for each user.", default=1)
    modulation: Modulation = param(
        'The modulation of every stream. "adaptive" needs the input `link`.', default="qpsk"
    )

    @property
    def width(self) -> int:
        return self.users * self.streams

    @property
    def reference_type(self) -> str:
        """The reference holds each symbol's bits in a byte, or a Gaussian symbol itself."""
        return "complex64" if self.modulation == "gaussian" else "uint8"

    def start(self) -> None:
        from ...mimo import kernels

        if (self.grid or self.modulation == "adaptive") and not self.connected("link"):
            what = "ofdm" if self.grid else "adaptive modulation"
            raise ValueError(f'{what} needs a controller at the input "link"')
        kernels.warm_up()
        self._kernels = kernels
        bits = np.full(self.width, BITS.get(self.modulation, 0), np.uint8)
        active, self._slots = np.ones(self.width, bool), 0
        self._loading: Loading = {"bits": bits, "active": active, "rates": None, "sinr": None}
        #: One for each epoch in hand.
        self._loadings = [self._loading]

    def on_link(self, message: Loading) -> None:
        self._loading, self._loadings = message, messages_in_hand(self, "link", message)

    def _most_epochs(self) -> int:
        return epochs_that_fit() if self._joins_frames() and self.connected("link") else 1

    def _joins_frames(self) -> bool:
        return not (self.grid or getattr(self, "file", None))

    @property
    def _bits_in_row(self) -> Array:
        """The bits of each symbol in a vector, or on a grid in all the data of an OFDM symbol."""
        if grid := self.grid:
            return self._loading["subcarrier_bits"][grid.data_subcarriers].ravel()
        return self._loading["bits"]

    def _scrambled(self, labels: Array) -> Array:
        """A file's labels for the next slot, or back. Regular bits would add up to high peaks."""
        if not self.grid:
            return labels
        digits = hashlib.shake_128(f"hybd slot {self._slots}".encode()).digest(labels.size)
        self._slots += 1
        noise = np.frombuffer(digits, np.uint8).reshape(labels.shape)
        return np.asarray(labels ^ (noise & _masks(self._bits_in_row)))


def _masks(bits: Array) -> Array:
    return ((1 << bits.astype(np.intp)) - 1).astype(np.uint8)


class SymbolSource(Symbols, Sender, name="symbol_source", batches=True):
    """Sends unit-power symbols of random bits or of a file's bytes, and a reference for the sink.

    Streams that the controller switches off carry zeros. With a file, the first vector has the
    tag ``payload_bytes``, and the source ends when the file does. With ``ofdm``, a frame is
    the data of one slot, and adaptive modulation differs among the subcarriers.
    """

    frames: int = param(
        "The number of frames to send. With 0, it runs until it is stopped.", default=200, ge=0
    )
    frame_length: Count = param("The length of a frame.", default=2048, unit="vectors")
    join: Count = param(
        "A factor on the length of the frames of random symbols, but not on their total.", default=1
    )
    span: Count = param(
        "It has no effect: the runtime chooses how many epochs travel together.",
        default=1,
    )
    file: Path | None = param("Send this file in place of random bits.", default=None)

    roles = Role.SOURCE
    replayable = True
    inputs = (Message("link", optional=True, holds=Loading, steps="_link_steps"),)
    outputs = (
        Stream("out", width="width", sample_rate="data_rate_hz"),
        Stream(
            "reference",
            width="width",
            dtype="reference_type",
            optional=True,
            sample_rate="data_rate_hz",
        ),
    )

    def check(self) -> None:
        if self.grid and (self.frame_length, self.join) != (self.data_elements, 1):
            raise ValueError(
                f"a frame is one slot, so frame_length must be {self.data_elements}, and join 1"
            )
        if self.file and self.modulation == "gaussian":
            raise ValueError("gaussian symbols carry no bits, so they cannot send a file")
        if self.join * self.frame_length * self.width * 8 > MAX_BYTES:
            raise ValueError(
                f"frame_length = {self.frame_length} with join = {self.join}, users = {self.users} "
                f"and streams = {self.streams} makes frames over {MAX_BYTES >> 20} MiB"
            )

    def preflight(self) -> None:
        if self.file:
            PayloadReader.check(self.file)

    def longest_frame(self, vectors: int, width: int) -> int:
        return self.join * self.frame_length

    def expected_length(self, arriving: None) -> Length:
        vectors = self.frames * self.frame_length or math.inf
        if self.file:
            if self.modulation not in BITS or not self.file.is_file():
                return Length()
            vectors = 8 * self.file.stat().st_size / (self.width * BITS[self.modulation])
        return Length(vectors, vectors / self.frame_length)

    def start(self) -> None:
        super().start()
        self._key = self.random_key("symbols")
        self._sent_vectors = self._sent_bits = self._idle_frames = 0
        self._epoch = -1
        if self.file:
            self._payload = PayloadReader(self.file, self.warn)
            self.tag(PAYLOAD_TAG, self._payload.size)

    def close(self) -> None:
        if self.file:
            self._payload.close()

    def work(self) -> tuple[Array, Array]:
        self._open_epoch(self.width)
        if self.file:
            labels = self._scrambled(self._next_of_file())
        else:
            symbols, labels = self._next_random()
            # On a grid, the precoder silences a stream where it is off.
            if not (self.grid and self.modulation == "adaptive"):
                return symbols, labels
            labels = labels.reshape(-1, len(self._bits_in_row)) & _masks(self._bits_in_row)
        symbols = modulate(labels, self._bits_in_row)
        return symbols.reshape(-1, self.width), labels.reshape(-1, self.width)

    def _next_random(self) -> tuple[Array, Array]:
        offset, length = self._sent_vectors, self.join * self.frame_length
        left = self.frames * self.frame_length - offset if self.frames else math.inf
        vectors = claim_vectors(self, length, left if self._joins_frames() else min(left, length))
        if vectors == left:
            self.end()
        self._sent_vectors += vectors
        symbols = reference = self.buffer(vectors, self.width)
        if self.modulation != "gaussian":
            reference = self.buffer(vectors, self.width, dtype=np.uint8)
        # Epochs with the same loading, as most have, are drawn at once.
        epochs = rows_by_epoch(self, vectors)
        loads = [(self._loadings[place], rows) for place, rows in epochs]
        for _, alike in groupby(
            loads, lambda e: (e[0]["bits"].tobytes(), e[0]["active"].tobytes())
        ):
            (loading, first), *rest = alike
            rows = slice(first.start, rest[-1][1].stop if rest else first.stop)
            load = loading["bits"], loading["active"]
            self._draw(offset + rows.start, *load, symbols[rows], reference[rows])
        return symbols, reference

    def _draw(self, offset: int, bits: Array, active: Array, symbols: Array, labels: Array) -> None:
        if self.modulation == "gaussian":
            self._kernels.fill_noise(self._key, offset, 1.0, symbols)
            symbols[:, ~active] = 0
        else:
            self._kernels.draw_symbols(self._key, offset, bits, labels, symbols)

    def _next_of_file(self) -> Array:
        """The file's next labels, in rows. Its last are fewer, unless they must fill a slot."""
        bits, rows = self._bits_in_row, self.grid.data_symbols if self.grid else self.frame_length
        left, per_row = 8 * self._payload.size - self._sent_bits, int(bits.sum(dtype=np.int64))
        self._idle_frames = 0 if per_row else self._idle_frames + 1
        if self._idle_frames > _MOST_IDLE_FRAMES:
            raise RuntimeError(f"no stream has carried a bit for {_MOST_IDLE_FRAMES} frames")
        if rows * per_row >= left:
            rows = rows if self.grid else math.ceil(left / per_row)
            self.end()
        offset, skipped = divmod(self._sent_bits, 8)
        data = self._payload.read(offset, math.ceil((skipped + rows * per_row) / 8))
        self._sent_bits += rows * per_row
        return labels_from_bytes(data, bits, rows, skipped)
