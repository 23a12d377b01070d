"""What a running block may ask of the loop that runs it."""

import threading
from collections.abc import Sequence
from typing import Any, Protocol

from ..stream.buffers import BufferPool
from ..stream.frames import Array, Frame
from ..stream.timeline import Timeline


class RunContext(Protocol):
    """The services behind the methods of `Block`, which document them, and those of `batches`.

    Attributes:
        frames: How many frames the block has processed.
        ended: Whether the present call of ``work`` is the last.
        interrupted: Set when a block that waits for the outside world should give up.
    """

    seed: int
    frame: Frame
    frames: int
    ended: bool
    interrupted: threading.Event
    pool: BufferPool
    timeline: Timeline

    def air_time(self) -> float | None: ...
    def connected(self, port: str) -> bool: ...
    def emit(self, port: str, given: Array | Frame) -> None: ...
    def tag(self, key: str, value: Any, at: int) -> None: ...
    def flush(self) -> None: ...
    def publish(self, port: str, message: Any, epoch: int, step: int) -> None: ...
    def publish_batch(self, port: str, messages: Sequence[Any], epoch: int) -> None: ...
    def receive(self, port: str, step: int) -> Any: ...
    def arrived(self, port: str) -> list[Any]: ...
    def warn(self, text: str) -> None: ...
