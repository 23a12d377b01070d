"""Working on several epochs at once, for blocks whose cost is mostly a price for each call.

Such a block is still called for every epoch, and passes over those that it has already done.
Blocks that take its messages need not know: each gets one message an epoch, as ever. The
epochs of a batch share one set of live parameters, so long batches delay a live change.
"""

from collections.abc import Sequence
from typing import Any

from .block import Block


def epochs_ahead(block: Block, most: int) -> int:
    """How many epochs, from the current one on, the block may do now: 1 to ``most``."""
    return block._driver.timeline.reserve(block.frame.epoch, most)


def receive_batch(block: Block, port: str) -> list[Any]:
    """The current epoch's message on a per-epoch input, and the rest of the batch it came in."""
    messages = block._driver.arrived(port)
    return messages[: epochs_ahead(block, len(messages))]


def publish_batch(block: Block, port: str, messages: Sequence[Any]) -> None:
    """Send one message for each epoch from the current one on, across the edge as one.

    Their arrays may travel uncopied, so the block must never write to them again.
    """
    block._driver.publish_batch(port, messages, block.frame.epoch)


def cover_epochs(block: Block, count: int) -> None:
    """Have a source's present frame stand for ``count`` epochs, which are one frame long each."""
    block._driver.frames += count - 1
