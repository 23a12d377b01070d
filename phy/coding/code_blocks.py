"""How a transport block is cut into code blocks, and the LDPC code of each (TS 38.212, 5.2, 5.3).

A *codeword* here is all of the lifted graph's columns, Z bits each: the information, filler bits,
four columns of core parity, and one more column for each further row. The first two columns are
never sent.
"""

from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .standard import SMALL_BLOCK, rows

#: The rows that all the others extend.
CORE = 4
#: Each lifting size, and the set that it belongs to.
LIFTING_SETS = {
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}
# By base graph: the columns of information, and where each redundancy version starts.
INFORMATION = {1: 22, 2: 10}
_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}

Indices = NDArray[np.int64]


class Code(NamedTuple):
    """The sizes of one transport block's code, in bits.

    Attributes:
        size: A, the transport block without its CRC.
        graph: The base graph, 1 or 2.
        lifting: Z.
        blocks: C, the code blocks.
        filled: K′, a code block with its CRC, but without its filler bits.
        information: The columns of information and filler bits.
        columns: All the columns.
    """

    size: int
    graph: int
    lifting: int
    blocks: int
    filled: int
    information: int
    columns: int

    def start(self, rv: int) -> int:
        """Where in the codeword a redundancy version starts."""
        if rv not in range(4):
            raise ValueError(f"rv = {rv!r} is no redundancy version: use 0, 1, 2 or 3")
        return (2 + _STARTS[self.graph][int(rv)]) * self.lifting

    def is_decodable(self, sent: int) -> bool:
        """Whether message passing finds a code block from its first ``sent`` bits, noise-free."""
        z, parity = self.lifting, sent - (self.filled - 2 * self.lifting)
        if parity >= (CORE + 1) * z:
            return True
        unknown = np.zeros(self.columns * z, bool)
        unknown[: 2 * z] = unknown[self.information * z + max(parity, 0) :] = True
        row, column, shift = lifted_edges(self.graph, z).T
        bits = column[:, None] * z + (shift[:, None] + np.arange(z)) % z
        checks = [bits[row == each] for each in range(CORE + 1)]
        left = None
        while left != (left := unknown.sum()):
            for check in checks:
                unknown[check[:, unknown[check].sum(axis=0) == 1]] = False
        return not unknown[: (self.information + CORE) * z].any()


def segment(size: int, rate: Fraction) -> Code:
    """The code for ``size`` bits. The graph follows the MCS's ``rate``, not the realized one."""
    small = size <= 292 or (size <= SMALL_BLOCK and rate <= Fraction(67, 100))
    graph = 2 if small or rate <= Fraction(1, 4) else 1
    information, checked = INFORMATION[graph], size + (24 if size > SMALL_BLOCK else 16)
    largest = 384 * information
    blocks = 1 if checked <= largest else -(-checked // (largest - 24))
    filled = checked if blocks == 1 else checked // blocks + 24
    used = 22 if graph == 1 else 6 + 2 * (checked > 192) + (checked > 560) + (checked > 640)
    lifting = min(z for z in LIFTING_SETS if used * z >= filled)
    return Code(size, graph, lifting, blocks, filled, information, 68 if graph == 1 else 52)


@cache
def _base_graph(graph: int) -> Indices:
    return np.array(rows(f"base-graph-{graph}"), np.int64)


@cache
def lifted_edges(graph: int, lifting: int) -> Indices:
    """Each edge's row, column and shift, ``(edges, 3)``, row by row."""
    table = _base_graph(graph)
    edges = np.column_stack([table[:, :2], table[:, 2 + LIFTING_SETS[lifting]] % lifting])
    edges.flags.writeable = False
    return edges
