"""The BS's end of a coded link."""

import math
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...phy.coding.adaptation import effective_sinr_db, sampled
from ...phy.coding.transport import TransportBlock
from ...runtime import Message, Stream, param
from ...runtime.stream.frames import Array
from ..lengths import Length
from ..messages import Acks, Loading, Reports
from ..roles import Role
from .coded_slots import (
    MOST_IDLE_SLOTS,
    CodedSlots,
    FeedbackSlots,
    McsChoice,
    McsTable,
    TargetBler,
    Transmissions,
)
from .payload import PayloadReader
from .sender import Sender

if TYPE_CHECKING:
    from ...phy.coding.harq import Transmission

# Each draw hands the interpreter to another thread, so one serves many blocks.
_WORDS_AT_ONCE = 1 << 14


class TransportEncoder(Sender, CodedSlots, name="transport_encoder"):
    """Sends one NR transport block to each user in each slot, of random bits or of a file.

    Each slot's first vector has the tag ``grants``, which tells the receiver how it is coded.
    ``acks`` from a ``transport_decoder`` drive HARQ, and with ``reports`` from a ``soft_demapper``
    they adapt the MCS. Both are acted on ``delay`` slots later. ``link`` may say which streams are
    ``active``, and give the ``expected_sinr`` of each. ``reference`` repeats ``out``.
    """

    mcs: McsChoice = param(
        'An index into the MCS table, or "adaptive" to follow the receivers\' reports.',
        default="adaptive",
    )
    table: McsTable = param(
        'The MCS table of TS 38.214: "qam64" is table 1, and "qam256" is table 2.', default="qam256"
    )
    target_bler: TargetBler = param(
        "The share of first transmissions that an adaptive MCS lets fail.", default=0.1
    )
    transmissions: Transmissions = param(
        "The largest number of times that one block is sent. 1 turns HARQ off.", default=4
    )
    delay: FeedbackSlots = param(
        "The time from sending a slot to acting on its feedback.", default=4, unit="slots"
    )
    frames: int = param(
        "The number of slots to send. With 0, it runs until it is stopped.", default=200, ge=0
    )
    file: Path | None = param("Send this file in place of random bits.", default=None)
    sample_rate_hz: float | None = param(
        "The number of resource elements in a second, which becomes the sample rate of the "
        "outputs.",
        default=None,
        unit="Hz",
        gt=0,
    )
    resource_blocks: int | None = param(
        "The number of resource blocks in a slot, if it lies on an OFDM grid. As in NR, at most "
        "156 elements of each then count toward the size of a transport block.",
        default=None,
        ge=1,
    )

    roles = Role.SOURCE
    replayable = True
    inputs = (
        Message("link", optional=True, holds=Loading, steps="_link_steps"),
        Message("acks", per_epoch=False, optional=True, holds=Acks),
        Message("reports", per_epoch=False, optional=True, holds=Reports),
    )
    outputs = (
        Stream("out", width="width", sample_rate="sample_rate_hz"),
        Stream("reference", width="width", optional=True, sample_rate="sample_rate_hz"),
    )
    on_acks = on_reports = None

    @property
    def frame_length(self) -> int:
        return self.resource_elements

    def bytes_held(self, vectors: int, width: int) -> int:
        # The decoder's soft buffers have three bytes for each bit, and a symbol has up to 7.4.
        return 23 * self.resource_elements * self.width * self.delay

    def expected_length(self, arriving: None) -> Length:
        slots: float = self.frames or math.inf
        if self.file:  # if every stream is on, and no block is sent twice
            block = self._lowest_block(self.streams)
            slots = math.ceil(8 * self.file.stat().st_size / (self.users * block.size)) + self.delay
        return Length(slots * self.resource_elements, slots)

    def _lowest_block(self, layers: int) -> TransportBlock:
        mcs = 0 if self.mcs == "adaptive" else self.mcs
        return self.layout().block(self.table, mcs, layers, self.resource_blocks)

    def check(self) -> None:
        super().check()
        # Water-filling may leave a user any number of its streams.
        for layers in range(1, self.streams + 1):
            self._lowest_block(layers)

    def preflight(self) -> None:
        if self.file:
            PayloadReader.check(self.file)

    def start(self) -> None:
        from ...phy.coding import harq

        for port, giver in ("acks", "transport_decoder"), ("reports", "soft_demapper"):
            if self.mcs == "adaptive" and not self.connected(port):
                raise ValueError(
                    f'mcs = "adaptive" needs a {giver} at the input "{port}"; '
                    "without one, give mcs an index"
                )
        if self.transmissions > 1 and not self.connected("acks"):
            raise ValueError(
                f"transmissions = {self.transmissions} needs a transport_decoder at the input "
                '"acks"; without one, set transmissions = 1'
            )
        super().start()
        harq.load_kernels()
        mcs = None if self.mcs == "adaptive" else self.mcs
        settings = self.table, mcs, self.target_bler, self.transmissions, self.resource_blocks
        self._sender = harq.Sender(self._layout, self._supply, *settings)
        self._under_way: deque[list[Transmission]] = deque()
        self._random = np.random.PCG64(self.random_key("payload"))
        self._drawn: Array = np.empty(0, np.uint64)
        self._slots = self._idle_slots = self._sent_bytes = 0
        self._epoch = -1
        self._load(np.ones(self.width, bool), None)
        if self.file:
            self._payload = PayloadReader(self.file, self.warn)

    def close(self) -> None:
        if self.file:
            self._payload.close()

    def on_link(self, message: Loading) -> None:
        self._load(message["active"], message.get("expected_sinr"))

    def _load(self, active: Array, sinr: Array | None) -> None:
        active = np.reshape(active, (self.users, self.streams))
        self._columns = {
            user: [user * self.streams + stream for stream, on in enumerate(own) if on]
            for user, own in enumerate(active.tolist())
            if any(own)
        }
        self._expected: Any = [None] * len(self._columns)
        if self.mcs == "adaptive" and sinr is not None:
            rows = sampled(np.reshape(sinr, (-1, self.width)))
            self._expected = effective_sinr_db(rows, list(self._columns.values()))

    def work(self) -> tuple[Array, Array] | None:
        if not self._take_feedback() or self._is_file_done():
            self.end()
            return None
        self._open_epoch(self.width)
        symbols = self._next_slot()
        return symbols, symbols

    def _next_slot(self) -> Array:
        from ...phy.coding.mapper import map_slot

        sent, fillers = [], []
        for (user, columns), expected in zip(self._columns.items(), self._expected, strict=True):
            if transmission := self._sender.next(user, columns, expected):
                sent.append(transmission)
            else:
                # The design counts on this stream's power, and so does what measures the link.
                filler: Array = self._bytes(len(self._layout.data) * len(columns)) & 3
                fillers.append((filler, 2, columns))
        symbols = self.buffer(self.resource_elements, self.width)
        map_slot(self._layout, self._sender.codewords(sent) + fillers, symbols)
        self.tag_slot([each.grant for each in sent], self._payload.size if self.file else None)
        self._under_way.append(sent)
        self._slots, self._idle_slots = self._slots + 1, 0 if sent else self._idle_slots + 1
        if self._slots == self.frames and not self.file:
            self.end()
        return symbols

    def _take_feedback(self) -> bool:
        """Act on the slot that is ``delay`` slots old. False if the receiver has ended."""
        if len(self._under_way) < (self.delay if self.connected("acks") else 1):
            return True
        sent = self._under_way.popleft()
        if self.connected("reports"):
            if (reports := self.receive("reports")) is None:
                return False
            for transmission, sinr_db in zip(sent, reports["sinr_db"], strict=True):
                self._sender.report(transmission, sinr_db)
        acks = self.receive("acks") if self.connected("acks") else {"passed": [True] * len(sent)}
        if acks is None:
            return False
        for transmission, passed in zip(sent, acks["passed"], strict=True):
            self._sender.acknowledge(transmission, passed)
        return True

    def _is_file_done(self) -> bool:
        if not self.file:
            return False
        all_sent = self._sent_bytes == self._payload.size and not self._sender.open_blocks
        # What is left may wait for a user who is never served. The sink then lists it as lost.
        return all_sent or self._idle_slots > MOST_IDLE_SLOTS

    def _supply(self, count: int) -> tuple[Array, int]:
        if not self.file:
            return self._bytes(count), -1
        offset = self._sent_bytes
        data = np.frombuffer(self._payload.read(offset, count), np.uint8).copy()
        self._sent_bytes += len(data)
        return data, offset

    def _bytes(self, count: int) -> Array:
        words = count // 8 + 1
        if len(self._drawn) < words:
            more = self._random.random_raw(max(words, _WORDS_AT_ONCE))
            self._drawn = np.concatenate([self._drawn, more])
        own, self._drawn = self._drawn[:words], self._drawn[words:]
        return own.view(np.uint8)[:count]
