"""A block's per-epoch inputs, each moved on to the message of the frame in hand."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..authoring.ports import Port
from ..stream.frames import EVERY_STEP, Stamped
from .inbox import Inlet


class MessagesEnded(Exception):
    """A per-epoch input has no more messages."""


class Mailbox:
    """Hands a block each epoch's messages.

    Args:
        ports: Its connected per-epoch inputs, each with its handler if it has one.
        inlets: By port.
        get: Waits for the next item of an inlet.

    Attributes:
        is_for_all_steps: Whether the latest delivery holds in every step of its epoch.
    """

    def __init__(
        self,
        ports: Sequence[tuple[Port, Callable[[Any], None] | None]],
        inlets: Mapping[str, Inlet],
        get: Callable[[Inlet], object],
    ) -> None:
        self.has_inputs, self.is_for_all_steps = bool(ports), True
        self._ports, self._inlets, self._get = ports, inlets, get
        self._current: dict[str, Stamped] = {}
        self._handled: dict[str, Stamped] = {}

    def deliver(self, epoch: int, step: int) -> None:
        """Call the handlers that have not had their message for that epoch and step."""
        for_all = True
        for port, handler in self._ports:
            if not handler or (port.steps is not None and step not in port.steps):
                for_all = False
                continue
            item = self.seek(port.name, epoch, step)
            for_all = for_all and item.step == EVERY_STEP and port.steps is None
            if item is not self._handled.get(port.name):
                self._handled[port.name] = item
                handler(item.message)
        self.is_for_all_steps = for_all

    def epochs_here(self, epoch: int, step: int, most: int) -> int:
        """For how many epochs from that one on every input has its message: 1 to ``most``."""
        for port, _ in self._ports:
            if most > 1:
                here = len(self.arrived(port.name, epoch, step)) if port.steps is None else 1
                most = min(most, here)
        return most

    def seek(self, port: str, epoch: int, step: int) -> Stamped:
        """The message for that epoch and step, passing over earlier ones."""
        if port not in self._inlets:
            raise ValueError(f"it has no connected per-epoch input {port!r}")
        item, held = self._current.get(port), self._inlets[port].held
        while held and type(held[0]) is Stamped and held[0].epoch < epoch:  # the rest of a batch
            held.popleft()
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
        first, inlet = self.seek(port, epoch, step), self._inlets[port]
        if first.step != EVERY_STEP:
            return [first.message]
        if not inlet.held:
            inlet.read_ahead()
        messages = [first.message]
        for due, item in enumerate(inlet.held, epoch + 1):
            if type(item) is not Stamped or item.epoch != due or item.step != EVERY_STEP:
                break
            messages.append(item.message)
        return messages

    def drop_before(self, epoch: int) -> None:
        """Pass over the messages that are here for earlier epochs."""
        for port, inlet in self._inlets.items():
            while isinstance(item := inlet.peek(), Stamped) and item.epoch < epoch:
                self.advance(port, epoch)
