"""How long the batches of a graph may be."""

from collections.abc import Sequence

import numpy as np

from ..stream.frames import Batching
from .plan import Edge

#: All batches under way take about this much memory at most, beside the frames in the queues.
MOST_BYTES = 96 * 2**20
# An output has a batch that is being made, one in the queue, and one that is being read.
_UNDER_WAY = 3
# A longer batch saves no more, and no longer fits the caches.
_MOST_VECTORS = 2**18


def batching(
    edges: Sequence[Edge], order: Sequence[str], queue_frames: int, spare: float
) -> Batching:
    """``order`` has each block after those whose streams it takes, and ``spare`` bytes are free."""
    streams = [(edge.connection, edge.format) for edge in edges if edge.format]
    outputs = {each[:2]: width * np.dtype(dtype).itemsize for each, (width, dtype) in streams}
    vectors = int(min(MOST_BYTES, spare / 2)) // (_UNDER_WAY * sum(outputs.values()) or 1)
    rank, depth = {name: n for n, name in enumerate(order)}, dict.fromkeys(order, 0)
    for each, _ in sorted(streams, key=lambda stream: rank[stream[0].source]):
        depth[each.target] = max(depth[each.target], depth[each.source] + 1)
    return Batching(max(1, min(vectors, _MOST_VECTORS)), queue_frames, max(1, *depth.values()))
