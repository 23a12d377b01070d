"""Doing several epochs in one call, for the blocks whose cost is mostly a price for each call.

A block type that takes batches says with `Block._most_epochs` how many epochs it can do at once.
Where the messages of several have arrived on all its inputs, its handlers are called only for the
first, and get the others from `messages_in_hand`. Its frames then come as they do. A call may have
a part of one of those epochs, or span several, and `epoch_ends` tells which.

Blocks that take its messages need not know: each gets one message an epoch, as ever. No batch
spans a live change.
"""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .block import Block

_MOST_EPOCHS, _MOST_BYTES = 32, 8 * 2**20


def epochs_in_hand(block: Block) -> range:
    """The epochs that the block is doing at once."""
    return block._driver.epochs


def epochs_that_fit(message_bytes: float = 0) -> int:
    """The most epochs in a batch, if each has messages of this size."""
    return int(max(1, min(_MOST_EPOCHS, _MOST_BYTES // max(message_bytes, 1))))


def messages_in_hand(block: Block, port: str, message: Any) -> list[Any]:
    """In a handler, or before the first frame: its ``message``, and those of the other epochs."""
    count = len(block._driver.epochs)
    return [message, *block._driver.arrived(port)[1:count]] if count > 1 else [message]


def stacked(block: Block, port: str, message: Mapping[str, Any], key: str) -> Any:
    """That array of the message, or a stack of the arrays of all epochs if several are in hand."""
    if message[key] is None or len(block._driver.epochs) == 1:
        return message[key]
    return np.array([each[key] for each in messages_in_hand(block, port, message)])


def publish_batch(block: Block, port: str, messages: Sequence[Any]) -> None:
    """Send one message for each epoch from the current one on, across the edge as one.

    Their arrays may travel uncopied, so the block must never write to them again.
    """
    block._driver.publish_batch(port, messages, block.frame.epoch)


def epoch_ends(block: Block) -> list[int]:
    """For each epoch in hand, the row of the current frame at which it ends, or one beyond all."""
    epochs, ends = block._driver.epochs, list[int]()
    for at, epoch, _ in block.frame.stamps if len(epochs) > 1 else ():
        ends += [at] * (epoch - epochs.start - len(ends))
    return ends + [sys.maxsize] * (len(epochs) - len(ends))


def rows_by_epoch(block: Block, vectors: int) -> Iterator[tuple[int, slice]]:
    """The place among the epochs in hand of each that has some of so many rows, with its rows."""
    start = 0
    for place, end in enumerate(epoch_ends(block)):
        if (stop := min(end, vectors)) > start:
            yield place, slice(start, start := stop)


def claim_vectors(block: Block, frame_length: int, left: float) -> int:
    """How many vectors a source is to return now: one frame or several, out of those ``left``."""
    frames = sys.maxsize if left == math.inf else -(-int(left) // frame_length)
    return int(min(left, frame_length * block._driver.claim_frames(frame_length, frames)))


def claim_epochs(block: Block, most: int, left: int | None) -> range:
    """The epochs that a source of messages is to do now: 1 to ``most`` of those ``left``."""
    return block._driver.claim_epochs(most, left or sys.maxsize)


# For blocks that were written for 0.2. They are called for every epoch, and work ahead by these.


def receive_batch(block: Block, port: str) -> list[Any]:
    """The current epoch's message on a per-epoch input, and those of the next that are here."""
    messages = block._driver.arrived(port)
    return messages[: epochs_ahead(block, len(messages))]


def epochs_ahead(block: Block, most: int) -> int:
    """How many epochs, from the current one on, share their live parameters: 1 to ``most``."""
    return block._driver.timeline.reserve(block.frame.epoch, most)
