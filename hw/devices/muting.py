"""Mutes the radios that are still sending when the program ends, by an exit or by a signal."""

import atexit
import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType

from ... import system
from .interfaces import DeviceError

_mutes: set[Callable[[], None]] = set()


def watch(mute: Callable[[], None]) -> None:
    """Call ``mute`` at the end, unless it is forgotten first.

    A signal is only caught where it would have killed the program, and it then still does.
    """
    _mutes.add(mute)
    _replace_handlers(signal.SIG_DFL, _mute_and_die)


def forget(mute: Callable[[], None]) -> None:
    _mutes.discard(mute)
    if not _mutes:
        _replace_handlers(_mute_and_die, signal.SIG_DFL)


@atexit.register
def _mute_all() -> None:
    for mute in _mutes.copy():
        try:
            mute()
        except DeviceError as error:
            print(f"error: {error}", file=sys.stderr)


def _mute_and_die(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)
    _mute_all()
    signal.raise_signal(number)


def _replace_handlers(old: object, new: "signal._HANDLER") -> None:
    if threading.current_thread() is threading.main_thread():  # No other thread may.
        for number in system.stop_signals():
            if signal.getsignal(number) is old:
                signal.signal(number, new)
