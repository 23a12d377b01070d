"""Where a process stands among the others of its run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from ..transport.edges import Receiver
from ..transport.security import Security, Sockets, split_address


@dataclass
class Site:
    """Where this process stands among the others, which is all that placements differ in.

    ``met`` is called once every peer has come with the same flowgraph, before any block starts.
    """

    is_one_machine: ClassVar[bool] = False

    node: str = "main"
    addresses: Mapping[str, str] = field(default_factory=dict)
    security: Security | None = None
    fingerprint: Mapping[str, str] = field(default_factory=dict)
    shares_results: bool = True
    tells_user: bool = True
    met: Callable[[], None] = lambda: None

    def listen(self, sockets: Sockets, receiver: Receiver, number: int) -> str:
        """Bind the end of an edge from another process, and return its address."""
        if (own := self.addresses[self.node]).startswith("ipc://"):
            return sockets.bind(receiver.socket, f"{own}-{number}")
        return sockets.bind(receiver.socket, f"tcp://{split_address(own)[0]}:*")

    def title(self, peer: str) -> str:
        return f"node {peer!r}"

    def obituary(self, peer: str) -> str | None:
        """How a peer has ended, where the operating system can tell."""
        return None

    def is_suspended(self, peer: str) -> bool:
        """Whether the operating system has stopped a peer that this process answers for."""
        return False

    def connected(self) -> None:
        """Called when every edge has been proven."""

    def busy_peers(self) -> list[str]:
        """The processes that this one started, and that are still at work."""
        return []

    def leave(self, seconds: float) -> None:
        """Called last. What this process started gets so long to end, and is then killed."""
