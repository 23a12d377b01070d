"""Lets the blocks of a failed run finish their ``close``, even if the program is about to exit."""

import atexit
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

#: How long a program's exit waits for them.
PATIENCE_SECONDS = 60.0

_pending: dict[threading.Thread, Callable[[], list[str]]] = {}


def finish_later(clean_up: Callable[[], None], unclosed: Callable[[], list[str]]) -> None:
    """Call ``clean_up`` on a thread. The exit waits for it while ``unclosed`` names anything."""

    def main() -> None:
        try:
            clean_up()
        finally:
            del _pending[thread]

    thread = threading.Thread(target=main, name="hybd closing", daemon=True)
    _pending[thread] = unclosed
    try:
        thread.start()
    except RuntimeError:  # out of threads, so the operating system will have to clean up
        del _pending[thread]


@atexit.register
def _wait() -> None:
    with suppress(KeyboardInterrupt):
        for thread, unclosed in _pending.copy().items():
            if names := unclosed():
                print(f"Waiting for {', '.join(names)} to close; Ctrl-C gives up.", file=sys.stderr)
            for _ in range(round(PATIENCE_SECONDS / 0.05)):
                if not (thread.is_alive() and unclosed()):
                    break
                thread.join(0.05)
