"""Has the blocks of one process take turns at their brief work.

Every ZMQ call and most NumPy calls release the GIL. If a dozen threads are awake, each of those
releases becomes a context switch, and the switches cost more than the work. So a thread that has
something to do is not woken at once. It joins a line, and wakes when the thread before it has to
wait or begins something long. Long work runs in parallel as ever.

This only orders what could run anyway. A thread whose turn does not come goes on without it.
"""

import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress

# How long a thread sleeps before it looks for itself, as it must if a brief block turns slow.
_PATIENCE_SECONDS = 0.05
# Work up to this long is done in turn, unless blocks are too few to get in each other's way.
_BRIEF_SECONDS, _FEW_BLOCKS = 300e-6, 4


def wake_politely() -> None:
    """Have this thread, when woken, not push aside its waker, which still holds the GIL."""
    with suppress(AttributeError, OSError):  # only Linux has this, and a sandbox may forbid it
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


class Line:
    """The threads that are at brief work, and those that wait to be."""

    def __init__(self, stream_blocks: int = 0) -> None:
        self.brief_seconds = _BRIEF_SECONDS if stream_blocks > _FEW_BLOCKS else 0.0
        self.lock = threading.Lock()
        self.working: set[Turn] = set()
        self.waiting: deque[Turn] = deque()

    def advance(self) -> None:
        if self.waiting and not self.working:
            turn = self.waiting.popleft()
            self.working.add(turn)
            turn.bell.release()


class Turn:
    """One thread's place in a line. Other threads call only :meth:`offer`."""

    def __init__(self, line: Line) -> None:
        self.awaited: object = None
        self.bell = threading.Lock()
        self.bell.acquire()
        self.brief_seconds = line.brief_seconds
        self._line = line

    @property
    def is_taken(self) -> bool:
        return self in self._line.working

    def take(self) -> None:
        """Begin brief work, without waiting: this thread is awake already."""
        self._line.working.add(self)

    def give_up(self) -> None:
        """Let the next thread go, before something that may take long."""
        with self._line.lock:
            self._line.working.discard(self)
            self._line.advance()

    def sleep(self, edge: object, ready: Callable[[], bool]) -> None:
        """Sleep until ``edge`` has been offered and the turn has come, or for a while."""
        line = self._line
        with line.lock:
            self.awaited = edge
            if ready():  # looked at after ``awaited`` is set, so that no offer falls in between
                self.awaited = None
                return
            line.working.discard(self)
            line.advance()
        if not self.bell.acquire(timeout=_PATIENCE_SECONDS):
            with line.lock:
                self.awaited = None
                self.bell.acquire(blocking=False)
                if self in line.waiting:
                    line.waiting.remove(self)
                line.working.add(self)

    def offer(self, edge: object) -> None:
        """Put this thread in line, if it sleeps for ``edge``."""
        if self.awaited is edge:
            with self._line.lock:
                if self.awaited is edge:
                    self.awaited = None
                    self._line.waiting.append(self)
                    self._line.advance()
