"""A block's per-epoch inputs, each moved on to the message of the frame in hand."""

from collections.abc import Callable, Mapping
from itertools import takewhile
from typing import Any

from ..stream.frames import EVERY_STEP, Stamped


class MessagesEnded(Exception):
    """A per-epoch input has no more messages."""


class Mailbox:
    """``get`` waits for the next item of one of the ``inlets``."""

    def __init__(self, inlets: Mapping[str, Any], get: Callable[[Any], object]) -> None:
        self._inlets, self._get = inlets, get
        self._current: dict[str, Stamped] = {}

    def seek(self, port: str, epoch: int, step: int) -> Stamped:
        """The message for that epoch and step, passing over earlier ones."""
        if port not in self._inlets:
            raise ValueError(f"it has no connected per-epoch input {port!r}")
        item = self._current.get(port)
        while item is None or item.epoch != epoch or item.step not in (step, EVERY_STEP):
            if item is not None and item.epoch > epoch:
                raise RuntimeError(f"its input {port!r} got no message for epoch {epoch}")
            item = self.advance(port, epoch)
        return item

    def advance(self, port: str, epoch: int) -> Stamped:
        """The next message, whichever epoch it is for."""
        inlet = self._inlets[port]
        if not isinstance(item := self._get(inlet), Stamped):
            raise MessagesEnded(f"{inlet.name} ended before epoch {epoch}")
        self._current[port] = item
        return item

    def arrived(self, port: str, epoch: int, step: int) -> list[Any]:
        """That epoch's message, and those of the next epochs that are already here."""
        first = self.seek(port, epoch, step)

        def follows(entry: tuple[int, object]) -> bool:
            due, item = entry
            return isinstance(item, Stamped) and (item.epoch, item.step) == (due, EVERY_STEP)

        later = takewhile(follows, enumerate(self._inlets[port].held, epoch + 1))
        return [first.message, *(item.message for _, item in later)]
