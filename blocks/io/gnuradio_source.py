"""Takes a stream from GNU Radio."""

import struct
from contextlib import ExitStack
from typing import ClassVar, cast

import numpy as np
import zmq

from ...formats.gnuradio import header, pmt
from ...runtime import Frame, Stream, Tag, param
from ...runtime.authoring.ports import sample_type
from ...runtime.stream.frames import Array
from ...runtime.transport.wire import MAX_BYTES
from . import tag_keys
from .gnuradio_endpoint import POLL_MS, Endpoint
from .gnuradio_relay import Relay

_QUEUED_MESSAGES = 64


class GNURadioSource(Endpoint, name="gnuradio_source"):
    """Takes a stream from a ZMQ PUSH, PUB or REP Sink of GNU Radio, an item as one vector.

    Whatever the sizes of GNU Radio's messages, every frame but the last has ``frame_length``
    vectors, so that epochs fall where they do in the rest of the graph. With ``pdus``, each
    PDU is one frame instead.
    """

    width: int = param('The same as "Vector Length" in GNU Radio.', default=1, ge=1)
    dtype: str = param('The sample type. GNU Radio\'s "complex" is complex64.', default="complex64")
    frames: int = param(
        "The number of frames to send. With 0, it runs until it is stopped.", default=0, ge=0
    )
    frame_length: int = param("The length of a frame.", default=2048, unit="vectors", ge=1)
    end_after_silence_s: float = param(
        "Once samples have begun to arrive, end the stream after a silence of this length. With "
        "0, silence never ends it.",
        default=0.0,
        unit="s",
        ge=0,
    )
    allow_gaps: bool = param(
        "Mark lost vectors with a `gap` tag, rather than fail. It needs pub-sub and `pass_tags`.",
        default=False,
    )
    sample_rate: float | None = param(
        "The stream's sample rate, which GNU Radio does not send.",
        default=None,
        unit="Hz",
        gt=0,
        le=1e12,
    )
    frequency: float | None = param(
        "The stream's carrier frequency.", default=None, unit="Hz", ge=-1e12, le=1e12
    )

    outputs = (
        Stream("out", width="width", dtype="dtype", sample_rate="sample_rate", carrier="frequency"),
    )

    _ends: ClassVar = {
        "push-pull": (zmq.PULL, "ZMQ PUSH Sink"),
        "pub-sub": (zmq.SUB, "ZMQ PUB Sink"),
        "req-rep": (zmq.REQ, "ZMQ REP Sink"),
    }

    _relay = cast("Relay | None", None)

    @property
    def item_size(self) -> int:
        """The bytes in a vector."""
        return self.width * np.dtype(sample_type(self.dtype)).itemsize

    def check(self) -> None:
        super().check()
        if self.frame_length * self.item_size > MAX_BYTES:
            raise ValueError(
                f"frame_length = {self.frame_length} makes frames over {MAX_BYTES >> 20} MiB"
            )
        if 0 < self.timeout_s <= self.end_after_silence_s:
            raise ValueError(
                f"end_after_silence_s = {self.end_after_silence_s:g} must be less than "
                f"timeout_s = {self.timeout_s:g}"
            )
        if self.allow_gaps and not (self.pass_tags and self.pattern == "pub-sub"):
            raise ValueError('allow_gaps needs pattern = "pub-sub" and pass_tags = true')

    def start(self) -> None:
        self._open(rcvhwm=_QUEUED_MESSAGES, sndtimeo=POLL_MS)
        if self.pattern == "pub-sub":
            self._socket.subscribe(self.key)
        # What is left of the latest message. Its offsets are GNU Radio's.
        self._held = Frame(np.empty((0, self.width), self.dtype))
        self._latest: tuple[int, int] | None = None  # its first item's position, and its vectors
        self._sizes_agree = self._asked = self._fell_silent = False
        self._waiting_tags: list[Tag] = []  # of messages that had no samples
        self._pdus = 0

    def finish(self) -> None:
        if self._relay and self._relay.left_early.is_set() and self._fell_silent:
            self.warn(
                "GNU Radio closed while this run was far behind it, and may have dropped the end "
                "of its stream; keep it open until the run has caught up"
            )

    def close(self) -> None:
        if self._relay:
            self._relay.close()
        super().close()

    def _attach(self) -> None:
        if not self.address.startswith("ipc://"):
            super()._attach()
            return
        if self._socket_file:
            self._socket_file.unlink(missing_ok=True)  # which `preflight` found to be stale
        with ExitStack() as failing:
            relay = Relay(self.address.removeprefix("ipc://"), listen=self.bind)
            failing.callback(relay.close)
            self._sockets.bind(self._socket, relay.address)
            relay.start()
            failing.pop_all()
        self._relay = relay

    def work(self) -> Array:
        return self._next_pdu() if self.pdus else self._next_frame()

    def _next_pdu(self) -> Array:
        if not self._receive(1):
            self.end()
            return np.empty((0, self.width), self.dtype)
        for tag in self._held.tags:
            self.tag(tag.key, tag.value)
        self._pdus += 1
        if self._pdus == self.frames:
            self.end()
        return self._held.data

    def _next_frame(self) -> Array:
        out, filled = self.buffer(self.frame_length, self.width, dtype=self.dtype), 0
        while filled < len(out):
            if not len(self._held.data) and not self._receive(len(out) - filled):
                self.end()
                return out[:filled]
            part, self._held = self._held.split(len(out) - filled)
            out[filled : filled + len(part.data)] = part.data
            for tag in part.tags:
                self.tag(tag.key, tag.value, filled + tag.offset - part.offset)
            filled += len(part.data)
        if self.frame.offset + filled == self.frames * self.frame_length:
            self.end()
        return out

    def _receive(self, wanted: int) -> bool:
        """Wait for a message with samples. False if the stream or the run is over."""
        for waited in self._patiently("sent nothing"):
            if self.pattern == "req-rep" and not self._asked:
                if not self._socket.poll(POLL_MS, zmq.POLLOUT):
                    continue
                self._socket.send(struct.pack("<I", wanted))
                self._asked = True
            if self._socket.poll(POLL_MS):
                self._asked = False
                message = self._body(self._socket.recv_multipart())
                self._held = self._decode_pdu(message) if self.pdus else self._decode(message)
                if len(self._held.data):
                    return True
            elif self._latest and 0 < self.end_after_silence_s < waited:
                self._fell_silent = True
                break
        return False

    def _body(self, parts: list[bytes]) -> bytes:
        """The parts after any key, joined: a tag header may come apart from its samples."""
        if self.key and len(parts) > 1:
            return b"".join(parts[1:])
        if self.key or self._begins_with_key(parts):
            theirs = parts[0][:60].decode(errors="replace") if len(parts) > 1 else ""
            raise ValueError(f'GNU Radio\'s "Filter Key" is {theirs!r}, but key is {self.key!r}')
        return b"".join(parts)

    def _begins_with_key(self, parts: list[bytes]) -> bool:
        if len(parts) == 1 or self.pattern != "pub-sub" or parts[0].startswith(header.MAGIC):
            return False
        if self.pass_tags:
            return parts[1].startswith(header.MAGIC)
        # Samples may look like text by chance, so only the first message is judged.
        text = parts[0].decode(errors="surrogateescape")
        return not self._latest and bool(text) and text.isprintable()

    def _decode_pdu(self, message: bytes) -> Frame:
        try:
            metadata, vector = pmt.unpack_pdu(message)
        except ValueError as error:
            raise ValueError(
                f"pdus is true, but GNU Radio's message is no PDU: {error}; "
                "for one of its stream blocks, set pdus = false"
            ) from None
        self._waiting_tags += [Tag(0, str(key), value) for key, value in metadata.items()]
        if not vector.size:
            return Frame(np.empty((0, self.width), self.dtype))
        if vector.dtype != self.dtype:
            raise ValueError(f"GNU Radio's PDU holds {vector.dtype}, but dtype is {self.dtype}")
        if vector.size % self.width:
            raise ValueError(
                f"GNU Radio's PDU has {vector.size} samples, which do not fill vectors of "
                f"width = {self.width}"
            )
        tags, self._waiting_tags = tuple(self._waiting_tags), []
        self._latest = 0, vector.size // self.width
        return Frame(vector.reshape(-1, self.width), tags=tags)

    def _decode(self, message: bytes) -> Frame:
        if not self._latest and pmt.is_pdu(message):
            raise ValueError("GNU Radio sends PDUs, from a ZMQ Message Sink, but pdus is false")
        offset, tags, samples = self._split_header(message)
        vectors, spare = divmod(len(samples), self.item_size)
        if spare:
            raise self._size_mismatch(f"a message has {len(samples)} bytes of samples")
        if self.pass_tags:
            if any(not 0 <= tag.offset - offset < vectors for tag in tags):
                raise self._size_mismatch("a tag lies beyond the end of its message")
            if lost := self._lost_before(offset):
                tags.insert(0, Tag(offset, tag_keys.GAP, lost))
        if vectors:
            self._latest = offset, vectors
        data = np.frombuffer(samples, self.dtype).reshape(vectors, self.width)
        return Frame(data, offset=offset, tags=tuple(tags))

    def _split_header(self, message: bytes) -> tuple[int, list[Tag], memoryview]:
        if not self.pass_tags:
            # Samples may look like a header by chance, so only the first message is judged.
            if not self._latest and header.is_present(message):
                raise ValueError('GNU Radio has "Pass Tags" on, but pass_tags is false')
            return 0, [], memoryview(message)
        if not message.startswith(header.MAGIC):
            raise ValueError('GNU Radio has "Pass Tags" off, but pass_tags is true')
        try:
            offset, tags, samples = header.unpack(memoryview(message))
        except ValueError as error:
            raise ValueError(f"GNU Radio's tag header cannot be read: {error}") from None
        return offset, [Tag(*tag) for tag in tags], samples

    def _lost_before(self, offset: int) -> int:
        """Compare GNU Radio's count of items with ours, which shows losses and wrong sizes."""
        if not self._latest:
            return 0
        earlier, vectors = self._latest
        items, size = offset - earlier, vectors * self.item_size
        if items == vectors:
            self._sizes_agree = True
            return 0
        if items <= 0:
            raise ValueError(f"GNU Radio's count went back from item {earlier} to {offset}")
        lost, may_drop = items - vectors, self.pattern == "pub-sub"
        if lost < 0 or not (self._sizes_agree or size % items or self.allow_gaps):
            doubt = ", unless PUB dropped messages" if may_drop and lost > 0 else ""
            raise self._size_mismatch(f"GNU Radio's items have {size / items:g} bytes{doubt}")
        if not self.allow_gaps:
            cause = (
                "PUB drops when its queue is full: use push-pull, or set allow_gaps"
                if may_drop
                else "another receiver took them, or the connection broke"
            )
            raise ValueError(f"{lost} vectors before GNU Radio's item {offset} were lost; {cause}")
        return lost

    def _size_mismatch(self, evidence: str) -> ValueError:
        return ValueError(
            f"the item sizes differ: width = {self.width} of {self.dtype} is {self.item_size} "
            f'bytes, but {evidence}; match "IO Type" and "Vector Length" in GNU Radio'
        )
