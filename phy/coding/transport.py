"""One transport block of NR's downlink shared channel, from its bits to its symbols and back."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import qam
from .code_blocks import Code, segment
from .scrambling import scrambling_labels
from .standard import BLOCK_ELEMENTS, COUNTED_ELEMENTS, MOST_LAYERS, block_size, look_up_mcs

if TYPE_CHECKING:
    from .decoder import SoftBuffer

ITERATIONS = 20
MOST_ITERATIONS = 1000
#: Twenty-four times NR's largest slot.
MOST_ELEMENTS = 2**20

Bits = NDArray[np.uint8]


@dataclass(frozen=True)
class TransportBlock:
    """The sizes, code and scrambling of a PDSCH transport block, by TS 38.212 and TS 38.214.

    ::

        block = TransportBlock(mcs=14, table="qam64", resource_elements=10296, layers=2)
        symbols = block.modulate(block.encode(bits))
        bits, passed = block.decode(block.demodulate(symbols + noise, sinr))

    Bits are one to a uint8, and every method takes leading batch axes.

    Attributes:
        mcs: An index into the table.
        table: ``"qam64"`` or ``"qam256"``, which are the standard's tables 1 and 2.
        resource_elements: Those that carry the block, on each layer.
        layers: 1 to 4.
        rnti: The user's identity, which seeds the scrambling.
        scrambling_id: The cell's, which does too.
        resource_blocks: Those in which the elements lie, if they are on an OFDM grid. At most 156
            elements of each then count toward the size, though all of them carry coded bits.
    """

    mcs: int
    _: KW_ONLY
    table: str = "qam256"
    resource_elements: int
    layers: int = 1
    rnti: int = 1
    scrambling_id: int = 1
    resource_blocks: int | None = None

    def __post_init__(self) -> None:
        look_up_mcs(self.mcs, self.table)
        limits = {"resource_elements": (1, MOST_ELEMENTS), "layers": (1, MOST_LAYERS)}
        for key, (low, high) in (limits | {"rnti": (0, 65535), "scrambling_id": (0, 1023)}).items():
            object.__setattr__(self, key, _whole(key, getattr(self, key), low, high))
        if self.resource_blocks is not None:
            fewest = -(-self.resource_elements // BLOCK_ELEMENTS)
            blocks = _whole("resource_blocks", self.resource_blocks, fewest, MOST_ELEMENTS)
            object.__setattr__(self, "resource_blocks", blocks)
        code = self._code
        shortest = self.resource_elements // code.blocks * self.layers * self.bits_per_symbol
        if not code.is_decodable(shortest):
            raise ValueError(
                f"resource_elements = {self.resource_elements} is too few for mcs = {self.mcs} of "
                f'"{self.table}": {self.coded_bits} coded bits cannot be decoded to a block of '
                f"{self.size} and its CRC, even without noise; use more elements or a lower MCS"
            )

    @cached_property
    def bits_per_symbol(self) -> int:
        return look_up_mcs(self.mcs, self.table).bits

    @property
    def code_rate(self) -> float:
        """The MCS's nominal rate."""
        return float(look_up_mcs(self.mcs, self.table).rate)

    @property
    def size(self) -> int:
        """The information bits."""
        return self._code.size

    @property
    def coded_bits(self) -> int:
        """The bits of one transmission."""
        return self.resource_elements * self.layers * self.bits_per_symbol

    @property
    def code_blocks(self) -> int:
        return self._code.blocks

    @property
    def base_graph(self) -> int:
        return self._code.graph

    @property
    def lifting_size(self) -> int:
        return self._code.lifting

    def encode(self, bits: ArrayLike, rv: int = 0) -> Bits:
        """Redundancy version ``rv`` of ``(..., size)`` bits, scrambled: ``(..., coded_bits)``."""
        given = _bits("bits", bits, self.size)
        payloads = np.packbits(given.reshape(-1, self.size), axis=1)
        labels = np.empty((len(payloads), self.resource_elements * self.layers), np.uint8)
        for payload, own in zip(payloads, labels, strict=True):
            own[:] = self._labels(payload, rv, self.layers)
        table = (np.arange(256)[:, None] >> np.arange(self.bits_per_symbol) & 1).astype(np.uint8)
        return table.take(labels, axis=0).reshape(*given.shape[:-1], self.coded_bits)

    def modulate(self, coded: ArrayLike) -> NDArray[np.complex64]:
        """The symbols ``(..., resource_elements, layers)`` of ``(..., coded_bits)`` bits."""
        given, order = _bits("coded", coded, self.coded_bits), self.bits_per_symbol
        groups = given.reshape(*given.shape[:-1], self.resource_elements, self.layers, order)
        symbols: NDArray[np.complex64] = qam.points()[order].take(
            groups @ (1 << np.arange(order)).astype(np.uint8)
        )
        return symbols

    def demodulate(self, symbols: ArrayLike, sinr: ArrayLike) -> NDArray[np.float32]:
        """The exact LLRs ``(..., coded_bits)`` of symbols ``(..., resource_elements, layers)``.

        The symbols are equalized to a gain of 1. ``sinr`` is linear, and broadcasts to them.
        """
        received, ratio = np.asarray(symbols), np.asarray(sinr, np.float64)
        if received.shape[-2:] != (shape := (self.resource_elements, self.layers)):
            raise ValueError(f"symbols must end in the axes {shape}, but are {received.shape}")
        if not (np.isfinite(ratio) & (ratio >= 0)).all():
            raise ValueError("sinr must be finite and 0 or more: it is a linear ratio, not in dB")
        try:
            # At 200 dB every LLR is certain, and still fits a float32.
            ratio = np.broadcast_to(np.minimum(ratio, 1e20), received.shape)
        except ValueError:
            raise ValueError(
                f"sinr has shape {ratio.shape}, which does not broadcast to the symbols' "
                f"{received.shape}; one value for each resource element is ({shape[0]}, 1)"
            ) from None
        llrs = np.empty((*received.shape, self.bits_per_symbol), np.float32)
        for index in np.ndindex(received.shape[:-2]):
            for axis, part in enumerate((received[index].real, received[index].imag)):
                llrs[index][..., axis::2] = qam.axis_llrs(part, self.bits_per_symbol, ratio[index])
        return llrs.reshape(*received.shape[:-2], self.coded_bits)

    def decode(
        self,
        llrs: ArrayLike,
        rv: int | tuple[int, ...] | list[int] = 0,
        iterations: int = ITERATIONS,
        *,
        stop_early: bool = True,
    ) -> tuple[Bits, NDArray[np.bool_]]:
        """The bits ``(..., size)``, and whether each block passed its CRCs, ``(...)``.

        Args:
            llrs: log P(0)/P(1), ``(..., coded_bits)``. Their scale matters: they are rounded to
                steps of 1/4, and count for no more than about 12.
            rv: The redundancy version. With a list of them, ``llrs`` is
                ``(..., transmissions, coded_bits)``, and the transmissions are combined.
            iterations: The most for each code block.
            stop_early: Whether a code block stops once it passes.
        """
        from .soft_bits import soft_words

        iterations = _whole("iterations", iterations, 1, MOST_ITERATIONS)
        versions, given = np.atleast_1d(rv).tolist(), np.asarray(llrs)
        tail = (*np.shape(rv), self.coded_bits)
        if given.shape[-len(tail) :] != tail or given.dtype.kind not in "fiu":
            raise ValueError(
                f"llrs must be real and end in the axes {tail}, "
                f"but are {given.dtype} of shape {given.shape}"
            )
        batch = given.shape[: -len(tail)]
        data, passed = np.empty((*batch, self.size // 8), np.uint8), np.empty(batch, bool)
        for index in np.ndindex(batch):
            soft = self._soft_buffer()
            for version, own in zip(versions, np.atleast_2d(given[index]), strict=True):
                self._combine(soft, soft_words(own, self.bits_per_symbol), version, self.layers)
            data[index], passed[index] = soft.decode(iterations, stop_early)
        return np.unpackbits(data, axis=-1), passed[()]

    # What the link's two ends use. A retransmission may have other layers than the first one had.

    @cached_property
    def _code(self) -> Code:
        entry = look_up_mcs(self.mcs, self.table)
        counted = self.resource_elements
        if self.resource_blocks:  # TS 38.214, 5.1.3.2, step 1
            counted = min(counted, COUNTED_ELEMENTS * self.resource_blocks)
        return segment(block_size(entry, counted * self.layers), entry.rate)

    def _labels(self, payload: Bits, rv: int, layers: int) -> Bits:
        from .encoder import encode

        scrambling = self._scrambling(layers)
        return encode(self._code, payload, rv, self.bits_per_symbol, layers, scrambling)

    def _soft_buffer(self) -> "SoftBuffer":
        from .decoder import SoftBuffer

        return SoftBuffer(self._code)

    def _combine(self, soft: "SoftBuffer", words: NDArray[np.uint64], rv: int, layers: int) -> None:
        soft.add(words, rv, self.bits_per_symbol, layers, self._scrambling(layers))

    def _scrambling(self, layers: int) -> Bits:
        return scrambling_labels(*self._scrambled(layers))

    def _scrambled(self, layers: int) -> tuple[int, int, int]:
        """The arguments of its `scrambling_labels`."""
        seed = (self.rnti << 15) + self.scrambling_id
        return seed, self.bits_per_symbol, self.resource_elements * layers


def _whole(key: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{key} = {value!r} must be a whole number from {low} to {high:,}")
    return int(value)


def _bits(name: str, bits: ArrayLike, count: int) -> Bits:
    given = np.asarray(bits)
    if given.shape[-1:] != (count,):
        raise ValueError(f"{name} must have {count} bits on its last axis, but is {given.shape}")
    wrong = given > 1 if given.dtype == np.uint8 else (given != 0) & (given != 1)
    if wrong.any():
        raise ValueError(f"{name} must hold only 0 and 1, but holds {given[wrong][0]}")
    return given.astype(np.uint8, copy=False)
