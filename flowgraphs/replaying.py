"""Running the receivers again on a recorded run."""

import os
from collections.abc import Iterable
from typing import Any

from ..formats.sigmf import open_collection
from .assembly import Assembly
from .flowgraph import Flowgraph
from .result import Result
from .running import FlowgraphRun
from .traces.cutting import Cut


class Replay:
    """A recorded run, checked and ready to run again. The arguments are those of :func:`replay`.

    Attributes:
        complete: Whether the recorded run ended cleanly.
        live: Its ``bits``, ``bit_errors`` and other figures; empty if it did not.
        edges: The recorded ports that are played.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        start: str | None = None,
        trust: Iterable[str] = (),
        verify: bool = True,
        salvage: bool = False,
    ) -> None:
        collection = open_collection(os.fspath(path), salvage=salvage)
        self._cut = cut = Cut(collection, start, set(trust))
        if verify:
            collection.verify([each for one in cut.players.values() for each in one.recordings])
        collection.warn()
        self.complete, self.edges = collection.complete, list(cut.players)
        live = collection.fields.get("hybd:result")
        self.live: dict[str, Any] = live if isinstance(live, dict) else {}

    def start(self) -> FlowgraphRun:
        return FlowgraphRun(
            Flowgraph({}), None, Assembly(self._cut.graph, upstream=self._cut.formats)
        )


def replay(
    path: str | os.PathLike[str],
    *,
    start: str | None = None,
    trust: Iterable[str] = (),
    verify: bool = True,
    salvage: bool = False,
) -> Result:
    """Run the blocks that come after a recorded edge again, on the recorded samples and weights.

    Args:
        path: The folder, collection or archive of a run.
        start: An entry of the run's ``record.edges``. By default "received" or, if that was not
            recorded, the edge furthest upstream.
        trust: Block types, other than hybd's own, to build from the recording's parameters.
        verify: Check the checksums first.
        salvage: Play what there is of a damaged recording.
    """
    with Replay(path, start=start, trust=trust, verify=verify, salvage=salvage).start() as run:
        return run.wait()
