"""The CRCs of TS 38.212, 5.1, on bytes whose most significant bit comes first."""

from typing import Any

import numpy as np

from ...kernels.compiler import routine
from ...kernels.octets import read_word
from .standard import SMALL_BLOCK

#: Of a large transport block, of a code block, and of a small transport block.
CRC24A, CRC24B, CRC16 = range(3)
# Without the highest power, and moved to the top of 32 bits.
_POLYNOMIALS = 0x864CFB00, 0x80006300, 0x10210000


def _tables() -> Any:
    """The remainder of each byte that has 0 to 7 more after it, with its first byte lowest."""
    polynomials = np.array(_POLYNOMIALS, np.uint32)[:, None]
    state, tables = np.arange(256, dtype=np.uint32) << 24, []
    for _ in range(8):
        for _ in range(8):
            state = (state << 1) ^ ((state >> 31) * polynomials)
        tables.append(state.byteswap())
    return np.stack(tables, axis=1)


_TABLES = _tables()


@routine
def remainder(kind: int, data: Any, count: int) -> int:
    """The CRC of ``data[:count]``, first byte lowest. It is 0 if they end in their own CRC."""
    tables, state = _TABLES[kind], np.uint64(0)
    for at in range(0, count - 7, 8):
        word, state = read_word(data, at) ^ state, np.uint64(0)
        for byte in range(8):
            state ^= tables[7 - byte, np.uint8(word >> np.uint64(8 * byte))]
    for at in range(count & ~7, count):
        state = (state >> np.uint64(8)) ^ tables[0, np.uint8(state ^ data[at])]
    return np.int64(state)  # type: ignore[return-value]


@routine
def length(kind: int) -> int:
    """In bytes."""
    return 2 if kind == CRC16 else 3


@routine
def append(kind: int, data: Any, count: int) -> None:
    """Write the CRC of ``data[:count]`` after them."""
    value = remainder(kind, data, count)
    for byte in range(length(kind)):
        data[count + byte] = (value >> 8 * byte) & 255


@routine
def of_transport_block(size: int) -> int:
    return CRC24A if size > SMALL_BLOCK else CRC16
