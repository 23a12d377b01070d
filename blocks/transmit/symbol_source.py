"""Where the symbols come from."""

import math
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ...phy.modulation import BITS, labels_from_bytes, modulate
from ...runtime import Block, Message, Stream, param
from ...runtime.authoring.batches import cover_epochs, receive_batch
from ...runtime.stream.frames import Array
from ...runtime.transport.wire import MAX_BYTES
from ..extent import Length
from ..messages import LINK
from ..parameter_types import Count, Modulation
from ..payload import PayloadReader
from ..roles import Role
from ..spans import SPAN_TAG

PAYLOAD_TAG = "payload_bytes"

_MOST_IDLE_FRAMES = 100


class Symbols(Block):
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

        if self.modulation == "adaptive" and not self.connected("link"):
            raise ValueError('adaptive modulation needs a controller at the input "link"')
        kernels.warm_up()
        self._kernels = kernels
        self._bits: Array = np.full(self.width, BITS.get(self.modulation, 0), np.uint8)
        self._active: Array = np.ones(self.width, bool)

    def on_link(self, message: dict[str, Any]) -> None:
        self._bits, self._active = message["bits"], message["active"]


class SymbolSource(Symbols, name="symbol_source"):
    """Sends unit-power symbols of random bits or of a file's bytes, and a reference for the sink.

    Streams that the controller switches off carry zeros. With a file, the first vector has the
    tag ``payload_bytes``, and the source ends when the file does.
    """

    frames: int = param(
        "The number of frames to send. With 0, it runs until it is stopped.", default=200, ge=0
    )
    frame_length: Count = param("The length of a frame.", default=2048, unit="vectors")
    join: Count = param(
        "The number of frames of random symbols to send as one, which is faster.", default=1
    )
    span: Count = param(
        "The largest number of epochs that one frame may span. The standard link sets it.",
        default=1,
    )
    file: Path | None = param("Send this file in place of random bits.", default=None)

    roles = Role.SOURCE
    replayable = True
    inputs = (Message("link", optional=True, holds=LINK),)
    outputs = (
        Stream("out", width="width"),
        Stream("reference", width="width", dtype="reference_type", optional=True),
    )

    def check(self) -> None:
        if self.file and self.modulation == "gaussian":
            raise ValueError("gaussian symbols carry no bits, so they cannot send a file")
        if self.span * self.join * self.frame_length * self.width * 8 > MAX_BYTES:
            raise ValueError(
                f"frame_length = {self.frame_length} with join = {self.join}, users = {self.users} "
                f"and streams = {self.streams} makes frames over {MAX_BYTES >> 20} MiB"
            )

    def preflight(self) -> None:
        if self.file:
            PayloadReader.check(self.file)

    def longest_frame(self, vectors: int, width: int) -> int:
        return self.span * self.join * self.frame_length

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
        if self.file:
            self._payload = PayloadReader(self.file, self.warn)
            self.tag(PAYLOAD_TAG, self._payload.size)

    def close(self) -> None:
        if self.file:
            self._payload.close()

    def work(self) -> tuple[Array, Array]:
        if self.file:
            labels = self._next_of_file(self._bits, self.frame_length)
            return modulate(labels, self._bits), labels
        offset, length = self._sent_vectors, self.join * self.frame_length
        left = self.frames * self.frame_length - offset if self.frames else self.span * length + 1
        loadings = self._loadings(max(1, min(self.span, left // length)))
        length = min(length, left)
        vectors = len(loadings) * length
        if vectors == left:
            self.end()
        self._sent_vectors += vectors
        symbols = reference = self.buffer(vectors, self.width)
        if self.modulation != "gaussian":
            reference = self.buffer(vectors, self.width, dtype=np.uint8)
        start = 0
        # Epochs with the same loading, as most have, are drawn at once.
        for _, alike in groupby(loadings, lambda each: [part.tobytes() for part in each]):
            epochs = list(alike)
            rows = slice(start, start := start + len(epochs) * length)
            self._draw(offset + rows.start, *epochs[0], symbols[rows], reference[rows])
        return symbols, reference

    def _loadings(self, most: int) -> list[tuple[Array, Array]]:
        """The bits and the active streams of each epoch that the next frame will span."""
        messages = receive_batch(self, "link")[:most] if most > 1 else []
        if len(messages) < 2:
            return [(self._bits, self._active)]
        cover_epochs(self, len(messages))
        self.tag(SPAN_TAG, len(messages))
        return [(each["bits"], each["active"]) for each in messages]

    def _draw(self, offset: int, bits: Array, active: Array, symbols: Array, labels: Array) -> None:
        if self.modulation == "gaussian":
            self._kernels.fill_noise(self._key, offset, 1.0, symbols)
            symbols[:, ~active] = 0
        else:
            self._kernels.draw_symbols(self._key, offset, bits, labels, symbols)

    def _next_of_file(self, bits: Array, rows: int, padded: bool = False) -> Array:
        """The file's next labels, ``(rows, len(bits))``. Its last are fewer, unless ``padded``."""
        left, per_row = 8 * self._payload.size - self._sent_bits, int(bits.sum(dtype=np.int64))
        self._idle_frames = 0 if per_row else self._idle_frames + 1
        if self._idle_frames > _MOST_IDLE_FRAMES:
            raise RuntimeError(f"no stream has carried a bit for {_MOST_IDLE_FRAMES} frames")
        if rows * per_row >= left:
            rows = rows if padded else math.ceil(left / per_row)
            self.end()
        offset, skipped = divmod(self._sent_bits, 8)
        data = self._payload.read(offset, math.ceil((skipped + rows * per_row) / 8))
        self._sent_bits += rows * per_row
        return labels_from_bytes(data, bits, rows, skipped)
