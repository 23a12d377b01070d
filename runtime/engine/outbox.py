"""What a block sends, on its way to the edges. Small frames that follow quickly go as one batch."""

import threading
from collections.abc import Callable, Mapping
from itertools import accumulate
from time import perf_counter
from typing import Protocol

from ..stream.buffers import BufferPool
from ..stream.frames import MOST_NETWORK_BYTES, WORTH_JOINING_BYTES, Frame, Item, joined

#: A frame waits for those that the block is still making for no longer than about this.
MOST_HELD_SECONDS = 0.005


class Outlet(Protocol):
    """The sending end of all the edges from one port."""

    name: str

    def put(self, item: Item) -> None: ...
    def has_room(self) -> bool: ...


class Outbox:
    """Gathers a block's small frames. The driver flushes it before the block waits for anything.

    Args:
        outlets: By port.
        put: Sends an item on an outlet, and waits for room.
        most_vectors: The length of the longest batch. With 0, every frame goes alone.

    Attributes:
        gathers: Whether more frames are about to come, so that it is worth holding some.
    """

    def __init__(
        self, outlets: Mapping[str, Outlet], put: Callable[[Outlet, Item], None], most_vectors: int
    ) -> None:
        self.gathers = False
        self._outlets, self._put, self._most_vectors = outlets, put, most_vectors
        self._held: dict[str, list[Frame]] = {}
        self._pool, self._lock = BufferPool(), threading.Lock()
        self._since = perf_counter()

    def put(self, port: str, item: Item) -> None:
        if (outlet := self._outlets.get(port)) is None:
            return
        with self._lock:
            if type(item) is not Frame:
                self._flush()
                self._put(outlet, item)
            elif not self._most_vectors:
                for frame in item.singles():
                    self._put(outlet, frame)
            elif (self.gathers or self._held) and item.data.nbytes <= WORTH_JOINING_BYTES:
                held = self._held.get(port)
                if held and item.offset + len(item.data) - held[0].offset > self._most_vectors:
                    self._flush()
                self._held.setdefault(port, []).append(item)
            else:
                self._flush()
                self._put(outlet, item)

    def end_call(self, more: bool) -> None:
        """Send what it holds, unless the block is quick and has ``more`` to do right away."""
        if not more or perf_counter() - self._since > MOST_HELD_SECONDS:
            self.flush()

    def flush(self) -> None:
        with self._lock:
            self._flush()
        self._since = perf_counter()

    def rescue(self) -> None:
        """From another thread: send what is overdue because the block is stuck in a long call."""
        if (
            self._held
            and perf_counter() - self._since > MOST_HELD_SECONDS
            and self._lock.acquire(blocking=False)
        ):
            try:
                for port, frames in self._held.items():
                    while frames and self._outlets[port].has_room():
                        # A larger batch might go in parts, and wait for room between them.
                        sizes = accumulate(each.data.nbytes for each in frames)
                        count = sum(size <= MOST_NETWORK_BYTES for size in sizes)
                        self._outlets[port].put(joined(frames[:count], self._pool.take))
                        del frames[:count]
                self._held = {port: frames for port, frames in self._held.items() if frames}
            finally:
                self._lock.release()

    def let_go(self) -> None:
        """Free its memory. Nothing is sent after this."""
        with self._lock:
            self._held, self._pool, self._outlets = {}, BufferPool(), {}

    def _flush(self) -> None:
        while self._held:
            frames = self._held.pop(port := next(iter(self._held)))
            self._put(self._outlets[port], joined(frames, self._pool.take))
