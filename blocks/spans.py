"""Frames that span several short epochs, which spares every block most of its work for each.

The source marks such a frame with a tag. Its epochs are equally long, and a block treats them
at once: each array in its messages then has a leading axis of epochs. Only the standard link
sends such frames, and only where all its blocks can take them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..runtime import Block
from ..runtime.authoring.batches import publish_batch, receive_batch
from ..runtime.stream.frames import Array

SPAN_TAG = "hybd:epochs"


def epochs_in_frame(block: Block) -> int:
    """How many epochs the block's current frame spans."""
    return next((int(tag.value) for tag in block.frame.tags if tag.key == SPAN_TAG), 1)


def messages_of_frame(block: Block, port: str) -> list[Any]:
    """A per-epoch input's message for each of those epochs."""
    count = epochs_in_frame(block)
    if len(messages := receive_batch(block, port)) < count:
        raise RuntimeError(f"a frame spans {count} epochs, but {port!r} has only {len(messages)}")
    return messages[:count]


def spanned(block: Block, port: str, message: Mapping[str, Any], key: str) -> Any:
    """That array of the message, or if the frame spans several epochs, a stack of theirs."""
    if message[key] is None or epochs_in_frame(block) == 1:
        return message[key]
    return np.stack([each[key] for each in messages_of_frame(block, port)])


def over_time(matrix: Array) -> Array:
    """A flat matrix, or a stack of the epochs' ones, with the axes that a `Response` has."""
    return matrix[:, None] if matrix.ndim == 3 else matrix


def publish_epochs(block: Block, port: str, messages: list[Any]) -> None:
    """Send a message for each epoch from the current one on.

    One alone goes as usual, since an edge queues several messages but only one batch.
    """
    if len(messages) == 1:
        block.publish(port, messages[0])
    else:
        publish_batch(block, port, messages)
