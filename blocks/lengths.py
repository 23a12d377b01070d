"""How much a block will send, which a recording wants to know before it starts.

A block may offer ``expected_length(arriving)``, which gets None in a source, and
``message_bytes(port)``, the bytes of the arrays that it publishes there in one epoch.
"""

import math
from typing import NamedTuple

#: What a message takes in a recording beside its arrays, about.
MESSAGE_BYTES = 170


class Length(NamedTuple):
    """A stream's vectors and frames, and the vectors that each epoch has before those."""

    vectors: float = math.inf
    frames: float = math.inf
    pilots_per_epoch: int = 0
