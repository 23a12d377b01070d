"""What comes to a block, and how it waits for that."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ..stream.frames import Item, Signal, Stamped

Handler = Callable[[Stamped], None]


class Inlet(Protocol):
    """The receiving end of an edge."""

    name: str
    ended: bool
    held: deque[Item]

    def get(self) -> Item: ...
    def peek(self) -> Item | None: ...
    def ready(self) -> bool: ...
    def read_ahead(self) -> bool: ...


class _Loop(Protocol):
    ended: bool

    def flush(self) -> None: ...
    def pause(self, reason: str) -> None: ...
    def resume(self) -> None: ...


class Inbox:
    """Reads a block's inlets. Before it waits, it sends on all that the block has made.

    Args:
        driver: The loop around the block.
        casual: The inlets whose messages are not tied to epochs, each with its handler.
        wait_any: Waits until one of some inlets may be ready.

    Attributes:
        listening: Those of ``casual`` that it is waiting on.
    """

    def __init__(
        self,
        driver: _Loop,
        casual: Sequence[tuple[Inlet, Handler]],
        wait_any: Callable[[Sequence[Any]], None],
    ) -> None:
        self.listening: Sequence[Inlet] = ()
        self.casual = casual
        self._driver, self._wait_any = driver, wait_any

    def get(self, inlet: Inlet) -> Item:
        """The next item."""
        if inlet.ended:
            return Signal.END
        if inlet.ready():
            return inlet.get()
        self._driver.flush()
        self._driver.pause(inlet.name)
        item = inlet.get()
        self._driver.resume()
        return item

    def handle_casual(self) -> None:
        """Deliver what has arrived on the casual inlets."""
        for inlet, handler in self.casual:
            while not inlet.ended and inlet.ready():
                if isinstance(item := inlet.get(), Stamped):
                    handler(item)

    def listen(self, reason: str, until: Inlet | None = None) -> None:
        """Deliver casual messages as they come, until there are no more or that inlet is ready."""
        driver = self._driver
        while not (driver.ended or (until and (until.ended or until.ready()))):
            if not (inlets := [inlet for inlet, _ in self.casual if not inlet.ended]):
                return
            driver.flush()
            self.listening = inlets
            driver.pause(reason)
            self._wait_any([*inlets, until] if until else inlets)
            driver.resume()
            self.listening = ()
            self.handle_casual()
