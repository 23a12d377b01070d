"""HARQ with incremental redundancy: what the BS keeps of each block, and what the MS keeps."""

import zlib
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.compiler import load_all
from .adaptation import Adapter, Forecast, ladder
from .code_blocks import Code
from .decoder import decode_all
from .demapper import fill_table
from .encoder import encode_all
from .mapper import Codeword
from .qam import ORDERS, Real
from .scrambling import joined_labels
from .sendings import Sending
from .slot import Grant, SlotLayout

Bytes = NDArray[np.uint8]
#: Gives up to so many bytes to send, and their place in a file or -1.
Supply = Callable[[int], tuple[Bytes, int]]


class Transmission(NamedTuple):
    """A block under way, and what the BS knew when it sent it."""

    grant: Grant
    payload: Bytes
    forecast: Forecast


class Sender:
    """The BS's side, for all users. A block that failed goes again before any new one of its user.

    So no user has more blocks open than there are slots in the feedback's delay.

    Args:
        mcs: An index into ``table``, or None to adapt it to ``target_bler``.
        transmissions: The most for one block.
        resource_blocks: Those of a slot on an OFDM grid.
    """

    def __init__(
        self,
        layout: SlotLayout,
        supply: Supply,
        table: str,
        mcs: int | None,
        target_bler: float,
        transmissions: int,
        resource_blocks: int | None = None,
    ) -> None:
        self._layout, self._supply, self._table = layout, supply, table
        self._mcs, self._transmissions = mcs, transmissions
        self._resource_blocks = resource_blocks
        self._ladder = cache(partial(ladder, layout, table, resource_blocks=resource_blocks))
        self._adapters = defaultdict[int, Adapter](lambda: Adapter(target_bler))
        self._failed = defaultdict[int, deque[Transmission]](deque)
        self._numbers = defaultdict[int, int](int)
        #: The blocks that have neither been acknowledged nor given up.
        self.open_blocks = 0

    def next(self, user: int, columns: list[int], expected_db: Real | None) -> Transmission | None:
        """What to send on these streams, unless there is nothing left."""
        adapter = self._adapters[user]
        forecast = adapter.forecast(expected_db)
        if self._failed[user]:
            grant, payload, _ = self._failed[user].popleft()
            attempt = grant.attempt + 1
            last = attempt + 1 == self._transmissions
            grant = grant._replace(attempt=attempt, last=last, columns=columns)
            return Transmission(grant, payload, forecast)
        mcs, layers = self._mcs, len(columns)
        if mcs is None:
            mcs = adapter.choose(self._ladder(layers), forecast)
        size = self._layout.block(self._table, mcs, layers, self._resource_blocks, user).size // 8
        data, offset = self._supply(size)
        if not len(data):
            return None
        payload = data if len(data) == size else np.pad(data, (0, size - len(data)))
        number, self._numbers[user] = self._numbers[user], self._numbers[user] + 1
        self.open_blocks += 1
        harq = user, number, 0, self._transmissions == 1
        contents = (
            self._mcs is None and not forecast.informed,
            offset,
            len(data),
            zlib.crc32(payload.data),
        )
        grant = Grant(*harq, self._table, mcs, layers, columns, *contents, self._resource_blocks)
        return Transmission(grant, payload, forecast)

    def codewords(self, sent: Sequence[Transmission]) -> list[Codeword]:
        """Those of all of a slot's transmissions."""
        sendings, scrambling = _sendings(self._layout, [each.grant for each in sent])
        labels = encode_all(sendings, [each.payload for each in sent], scrambling)
        ends = accumulate(each.symbols for each in sendings)
        return [
            (labels[end - own.symbols : end], own.bits, each.grant.columns)
            for each, own, end in zip(sent, sendings, ends, strict=True)
        ]

    def report(self, sent: Transmission, sinr_db: Sequence[float]) -> None:
        """Take in the effective SINRs that the MS measured on a transmission."""
        self._adapters[sent.grant.user].report(np.asarray(sinr_db), sent.forecast)

    def acknowledge(self, sent: Transmission, passed: bool) -> None:
        grant = sent.grant
        if self._mcs is None and sent.forecast.informed and not grant.attempt:
            self._adapters[grant.user].acknowledge(passed, self._ladder(grant.layers), grant.mcs)
        if passed or grant.last:
            self.open_blocks -= 1
        else:
            self._failed[grant.user].append(sent)


class Receiver:
    """The MSs' side: keeps the soft bits of each block that failed, until it comes again."""

    def __init__(self, layout: SlotLayout, iterations: int) -> None:
        self._layout, self._iterations = layout, iterations
        self._kept: dict[tuple[int, int], tuple[Code, NDArray[np.int8]]] = {}

    def receive_all(self, grants: Sequence[Grant], words: NDArray[np.uint64]) -> list[Bytes | None]:
        """The bytes of each block that a slot completes. ``words`` are each grant's in turn."""
        sendings, scrambling = _sendings(self._layout, grants)
        earlier = [self._take(g, own.code) for g, own in zip(grants, sendings, strict=True)]
        found = decode_all(sendings, earlier, words, scrambling, self._iterations, give_up=True)
        for grant, own, each in zip(grants, sendings, found, strict=True):
            if not (each.passed or grant.last):
                # A view would keep the whole slot's soft bits.
                self._kept[grant.user, grant.number] = own.code, each.soft.copy()
        return [each.payload if each.passed else None for each in found]

    def _take(self, grant: Grant, code: Code) -> NDArray[np.int8] | None:
        """Remove a block's soft bits, and return them unless they are those of another code."""
        kept = self._kept.pop((grant.user, grant.number), None)
        return kept[1] if kept and kept[0] == code else None


def _sendings(layout: SlotLayout, grants: Sequence[Grant]) -> tuple[list[Sending], Bytes]:
    """What the kernels need to know of these grants, and the labels that scramble them all."""
    sendings, runs = [], []
    for grant in grants:
        block, layers = layout.granted(grant), len(grant.columns)
        runs.append(run := block._scrambled(layers))
        sendings.append(Sending(block._code, grant.rv, run[1], layers, run[2]))
    return sendings, joined_labels(tuple(runs))


def load_kernels() -> None:
    """Load a coded link's kernels and tables now, so that its first slot is as quick as any."""
    load_all()
    for bits in ORDERS:
        fill_table(bits)
