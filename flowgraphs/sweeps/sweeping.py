"""A sweep from start to end: its jobs, its journal, its workers and its rows."""

import hashlib
import inspect
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...mimo.schemes.registry import BUILT_IN, Scheme, scheme_info
from .. import downlink
from ..flowgraph import Flowgraph, load
from .formula import FormulaJob, link_blocks
from .journal import Journal
from .points import Point, grid
from .pools import Pool, cluster_pool, local_pool
from .schedule import Job, Row, Schedule
from .streaming import StreamingJob

DEFAULT_ERRORS = 1000
MAX_SAMPLES = 10**7
MAX_WORKERS = 1024


def sweep(
    flowgraph: Flowgraph | str | os.PathLike[str],
    over: Mapping[str, str | Iterable[Any]],
    *,
    draws: int | None = None,
    ber: bool = False,
    errors: int = DEFAULT_ERRORS,
    workers: int | None = None,
    cluster: str | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[dict[str, Any]]:
    """Average over channel draws at every combination of some keys' values, a row for each.

    Args:
        flowgraph: A flowgraph, a file or a bundled name.
        over: Values for each dotted key: a sequence, or text such as ``"-40:0:5"``.
        draws: Channels for each point. By default 100, or the snapshots of a channel file.
        ber: Run the flowgraph itself, and count bit errors.
        errors: With ``ber``, end a point early at this many errors; 0 never does.
        workers: Local processes; by default, one for each core. It never changes a result.
        cluster: The address of a Dask scheduler, whose workers are used instead.
        journal: A file that keeps finished batches, and from which the same sweep resumes.
        progress: Called with the batches done and the batches in all.
    """
    make = flowgraph.set if isinstance(flowgraph, Flowgraph) else partial(load, flowgraph)
    plan = Plan(grid(make, over), draws=draws, errors=errors if ber else None)
    return plan.run(workers=workers, cluster=cluster, journal=journal, progress=progress)


class Plan:
    """Points, checked and divided into jobs. ``errors`` is None for rates alone.

    Attributes:
        streams: Whether the flowgraph is run, for errors or because no formula describes it.
        fingerprint: Equal for plans whose batches are interchangeable.
    """

    def __init__(self, points: Sequence[Point], *, draws: int | None, errors: int | None) -> None:
        if draws is not None and not 1 <= draws <= MAX_SAMPLES // len(points):
            raise ValueError(
                f"draws must be between 1 and {MAX_SAMPLES // len(points):,} for a sweep of "
                f"{len(points)} points, but it is {draws}"
            )
        if errors is not None and errors < 0:
            raise ValueError(f"errors must be 0 or more, but it is {errors}")
        self.points = points
        self._settings = [point.flowgraph.settings for point in points]
        self.streams = errors is not None or not all(each.is_ideal for each in self._settings)
        names = {settings.link.scheme for settings in self._settings} - set(BUILT_IN)
        self._own_schemes = {name: scheme_info(name) for name in sorted(names)}
        self._jobs: list[Job] = []
        contents = []
        for group in self._by_channel():
            snapshots, digest = _inspect_file(group.values())
            contents.append(digest)
            if self.streams:
                for number, point in group.items():
                    self._jobs.append(StreamingJob(number, point, draws, errors, snapshots))
            else:
                self._jobs.append(FormulaJob(group, draws))
        # The draws and the error count are left out: raising them extends a finished sweep.
        identity = [
            version("hybd"),
            self.streams,
            contents,
            [_source(scheme) for scheme in self._own_schemes.values()],
            [(point.flowgraph.to_dict(), point.closed_form) for point in points],
        ]
        self.fingerprint = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()

    def run(
        self,
        *,
        workers: int | None = None,
        cluster: str | None = None,
        journal: str | os.PathLike[str] | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> list[Row]:
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise ValueError(f"workers must be between 1 and {MAX_WORKERS}, but it is {workers}")
        if workers and cluster:
            raise ValueError("workers counts local processes, so it cannot go with a cluster")
        report = progress or (lambda _done, _total: None)
        with ExitStack() as stack:
            kept = None
            if journal is not None:
                kept = stack.enter_context(closing(Journal(Path(journal), self.fingerprint)))
            schedule = Schedule(self._jobs, kept.batches if kept else {})

            def finished(name: str, outcome: Any) -> None:
                if kept:
                    kept.add(name, outcome)
                report(schedule.done, schedule.total)

            report(schedule.done, schedule.total)
            if left := schedule.total - schedule.done:
                schedule.run(stack.enter_context(self._pool(workers, cluster, left)), finished)
        figures: dict[int, Row] = {}
        for job, outcomes in zip(self._jobs, schedule.outcomes, strict=True):
            figures |= job.figures(outcomes)
        # Every row has every column, with None where a point has nothing to say.
        blank = dict.fromkeys(key for row in figures.values() for key in row)
        return [point.labels | blank | figures[n] for n, point in enumerate(self.points)]

    def _by_channel(self) -> list[dict[int, Point]]:
        groups: dict[str, dict[int, Point]] = {}
        for number, settings in enumerate(self._settings):
            channel = settings.channel.model_dump(exclude={"coherence_frames"})
            key = repr((channel, settings.draw_options(), settings.run.seed))
            groups.setdefault(key, {})[number] = self.points[number]
        return list(groups.values())

    def _pool(
        self, workers: int | None, cluster: str | None, batches: int
    ) -> AbstractContextManager[Pool]:
        if cluster:
            return cluster_pool(cluster, self._own_schemes)
        # A remote device serves one run at a time.
        remote = any(settings.hardware.address for settings in self._settings)
        return local_pool(1 if remote else min(workers or len(os.sched_getaffinity(0)), batches))


def _source(scheme: Scheme) -> str:
    """A user's code, so that a sweep does not resume across a change to it."""
    try:
        return inspect.getsource(inspect.getmodule(scheme.function) or scheme.function)
    except (OSError, TypeError):
        return ""


def _inspect_file(points: Iterable[Point]) -> tuple[int, str]:
    """The number and the digest of the snapshots that these points share, if they read a file."""
    best = max((point.flowgraph for point in points), key=lambda each: each.settings.link.snr_db)
    if best.settings.channel.model != "file":
        return 0, ""
    source, _ = link_blocks(best)
    downlink.warn_if_weak(best.settings, source)
    snapshots = source.snapshots()
    return len(snapshots), hashlib.sha256(snapshots.data).hexdigest()
