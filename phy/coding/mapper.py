"""From the users' labels to one slot of symbols: NR's layer mapping, and the pilots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import complex64, int64, uint8
from numpy.typing import NDArray

from ...kernels.compiler import kernel, reads, writes
from ...kernels.frames import Frame, check_output
from ...kernels.lanes import peek
from . import qam
from .slot import SlotLayout

#: A run of labels, their bits each, and the columns that they are dealt to in turn.
Codeword = tuple[NDArray[np.uint8], int, list[int]]


@kernel(
    *(reads(uint8, 1), reads(int64, 2), reads(complex64, 1), reads(int64, 1)),
    *(reads(int64, 1), reads(complex64, 2), writes(complex64, 2)),
)
def _map(labels: Any, plan: Any, points: Any, data: Any, pilots: Any, known: Any, out: Any) -> None:
    """``plan`` has each column's first label, the step to its next, and where its points start."""
    firsts, steps, tables = plan[0], plan[1], plan[2]
    for n in range(len(data)):
        row = out[data[n]]
        for column in range(len(row)):
            label = peek(labels, firsts[column] + n * steps[column])
            row[column] = peek(points, tables[column] + label)
    for n in range(len(pilots)):
        for column in range(len(steps)):
            out[pilots[n], column] = known[n, column] if steps[column] else 0


def map_slot(layout: SlotLayout, codewords: Sequence[Codeword], out: Frame) -> None:
    """Fill ``out``, ``(elements, width)``. A column that no codeword has is silent."""
    check_output("out", out, np.complex64, (layout.elements, layout.width))
    plan, first = [(0, 0, 0)] * layout.width, 0
    for labels, bits, columns in codewords:
        if len(labels) != len(layout.data) * len(columns):
            raise ValueError(f"{len(labels)} symbols do not fill the streams {columns}")
        for layer, column in enumerate(columns):
            plan[column] = first + layer, len(columns), 256 * bits
        first += len(labels)
    # Unlike NumPy, a join of bytes does not hand the interpreter to another thread for each part.
    parts = (np.ascontiguousarray(labels, np.uint8).data for labels, _, _ in codewords)
    joined = np.frombuffer(b"".join([*parts, bytes(1)]), np.uint8)
    places = layout.data, layout.pilots, layout.pilot_symbols
    _map(joined, np.array(plan, np.int64).T.copy(), qam.points().ravel(), *places, out)
