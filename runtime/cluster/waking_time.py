"""A clock that does not advance while the process is suspended."""

import time

_LONGEST_LOOK_SECONDS = 0.25


class WatchedClock:
    """Leaves out long gaps between looks, as after Ctrl-Z or a block that kept the GIL.

    Nothing can be heard of a peer in such a gap, so it must not count against any.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._last_look: float | None = None

    def look(self, now: float | None = None) -> float:
        now = time.monotonic() if now is None else now
        if self._last_look is not None:
            self.seconds += min(now - self._last_look, _LONGEST_LOOK_SECONDS)
        self._last_look = now
        return self.seconds
