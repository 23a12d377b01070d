"""The recording of one run: planned with the graph, prepared before it, completed after it."""

import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.filesize import decimal

from ...blocks.io import SigMFSource
from ...formats.sigmf import open_collection, staging
from ...formats.sigmf.archives import pack
from ...formats.sigmf.metadata import HYBD_EXTENSION, SPECIFICATION, write_json
from ...formats.sigmf.reader import sha512
from ...formats.sigmf.repair import members, repair
from ...formats.sigmf.stores import COLLECTION, DATA, META, Folder
from ...runtime import Graph, RunError
from ...system import is_being_written
from ..result import Result
from ..settings import FlowgraphSettings
from . import folder, graphs, recorders, sizes
from .taps import find_taps

_RESULT_KEYS = ("sum_rate", "sum_rate_measured", "ber", "bits", "bit_errors", "vectors")


class RunRecording:
    """Attaches recorders to a checked graph. Nothing on disk changes until :meth:`prepare`.

    If the folder holds a recording, the new one is written in an inner folder, and takes the
    earlier one's place when the run has ended well.

    Attributes:
        directory: Where it goes.
        blocks: The names of the recorders.
        size: The bytes to expect; None where the run's length is not known.
    """

    def __init__(self, graph: Graph, settings: FlowgraphSettings, shared: bool = False) -> None:
        self._record = record = settings.record
        self.directory = Path(record.directory or "")
        self._taps, logs = find_taps(graph, record)
        self.size = sizes.estimate(graph, self._taps, list(logs), record.datatype)
        self._inputs = [
            (block, value)
            for block in graph.blocks.values()
            for value in block.parameters.values()
            if isinstance(value, Path)
        ]
        self._names = [name for tap in self._taps for name in tap.recordings]
        self._fields: dict[str, Any] = {
            "core:version": SPECIFICATION,
            "core:description": record.description or settings.description or "A run of hybd",
            "core:extensions": [HYBD_EXTENSION],
            "core:streams": [{"name": name, "hash": ""} for name in self._names],
            "hybd:complete": False,
            "hybd:seed": graph.seed,
            "hybd:edges": {
                tap.port: {"edge": tap.edge, "stream": tap.stream, "recordings": tap.recordings}
                for tap in self._taps
            },
            "hybd:messages": {port: f"{folder.MESSAGES}/{log}" for port, log in logs.items()},
            "hybd:flowgraph": recorders.resolved(settings),
            "hybd:graph": graphs.store(graph),
        }
        self._is_staged = record.force and bool(self._recorded_in(self.directory))
        self._written = self.directory / folder.STAGING if self._is_staged else self.directory
        self.blocks = recorders.attach(graph, settings, self._written, self._taps, logs, shared)
        self._prepared = False

    def note_fusion(self, groups: Iterable[list[str]]) -> None:
        """Which blocks the run fuses. A replay must fuse them too, to draw the same noise."""
        self._fields["hybd:graph"]["fused"] = list(groups)

    def describe(self) -> str:
        """One line on what will be recorded, and how large it will be."""
        edges = ", ".join(dict.fromkeys(tap.edge for tap in self._taps))
        if self.size is None:
            rate = sum(sizes.vector_bytes(tap, self._record.datatype) for tap in self._taps)
            size = f"{decimal(1000 * rate)} for each thousand vectors until the run ends"
        else:
            size = f"about {decimal(self.size)}"
        free = decimal(folder.free_bytes(self.directory))
        return f"Recording {edges} in {self.directory}: {size}, with {free} free."

    def check(self) -> list[Path]:
        """Refuse the folder, or else return the files that the recording will replace."""
        directory, inner = self.directory, self.directory / folder.STAGING
        if directory.exists() and not directory.is_dir():
            raise FileExistsError(f"{directory} is a file, but a recording needs a folder")
        if self._is_staged and (inner.is_symlink() or inner.is_file()):
            raise FileExistsError(f"{inner} is in the way of the new recording; remove it")
        earlier, unfinished = self._recorded_in(directory), self._recorded_in(inner)
        if any(map(is_being_written, earlier + unfinished)):
            raise FileExistsError(f"another run is recording in {directory}")
        if earlier and not self._record.force:
            raise FileExistsError(f"{directory} already holds a recording; --force replaces it")
        if earlier and not self._is_staged:
            raise FileExistsError(f"another run has just recorded in {directory}; start again")
        unfinished = unfinished if self._is_staged else []
        self._check_inputs(earlier + unfinished)
        self._check_room(unfinished)
        return earlier + unfinished

    def prepare(self) -> None:
        """Check the folder, which may have changed meanwhile, and begin the collection."""
        self.check()
        staging.remove(self._written, self._recorded_in(self._written))
        self._written.mkdir(parents=True, exist_ok=True)
        self._write_collection()
        self._prepared = True

    def complete(self, result: Result | None) -> None:
        """Finish the collection of a run that ended well or, with no result, of one that failed."""
        if not self._prepared:  # what is in the folder is an earlier run's
            return
        if result is None:
            # On a full disk this fails, and leaves what is there: readable, and marked incomplete.
            with suppress(OSError, ValueError):
                self._salvage()
            if self._is_staged and self._written.exists():
                warnings.warn(staging.kept(self.directory, self._written), stacklevel=2)
            return
        self._warn_of_clipping(result)
        try:
            self._seal(result)
            if self._is_staged:
                earlier, files = map(self._recorded_in, (self.directory, self._written))
                staging.replace(self.directory, earlier, self._written, files)
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else error
            raise RunError(f"the samples are in {self._written}, but then: {cause}") from error

    def _recorded_in(self, directory: Path) -> list[Path]:
        """The files of the recording there, and any others that this one would write over."""
        listed = folder.files_of_earlier_run(directory)
        known = set(listed)
        return [p for p in folder.files_of(directory, self._fields) if p not in known] + listed

    def _check_inputs(self, doomed: list[Path]) -> None:
        real = {os.path.realpath(path) for path in doomed}
        for block, path in self._inputs:
            names = [f"{path}{suffix}" for suffix in ("", META, COLLECTION, ".sigmf")]
            if isinstance(block, SigMFSource):
                names += [str(path / folder.COLLECTION_FILE), str(path / folder.ARCHIVE_FILE)]
            if real.intersection(map(os.path.realpath, names)):
                raise ValueError(
                    f"recording in {self.directory} would delete {path}, which {block.name} uses"
                )

    def _check_room(self, doomed: list[Path]) -> None:
        free = folder.free_bytes(self.directory) + sum(path.lstat().st_size for path in doomed)
        needed = (self.size or 0) * (2 if self._record.archive else 1)
        if needed > free:
            raise OSError(
                f"the recording needs about {decimal(needed)}"
                f"{' with its archive' if self._record.archive else ''}, but {self.directory} has "
                f"{decimal(free)} free; {'delete the earlier recording, ' * self._is_staged}"
                "lower run.frames, list fewer record.edges, "
                'or set record.datatype = "ci16_le"'
            )

    def _write_collection(self) -> None:
        write_json(self._written / folder.COLLECTION_FILE, {"collection": self._fields})

    def _salvage(self) -> None:
        files = folder.files_of(self._written, self._fields)
        if any(path.name.endswith(DATA) and path.stat().st_size for path in files):
            repair(open_collection(self._written / folder.COLLECTION_FILE))
        else:  # The run never began, and its next try should not need --force.
            (staging.discard if self._is_staged else staging.remove)(self._written, files)

    def _seal(self, result: Result) -> None:
        store = Folder(self._written)
        files = folder.files_of(self._written, self._fields)
        names = [path.relative_to(self._written).as_posix() for path in files]
        side_files = [name for name in names if not name.endswith((DATA, META, COLLECTION))]
        self._fields["core:streams"] = members(store, self._names)
        self._fields["hybd:complete"] = True
        self._fields["hybd:result"] = {key: getattr(result, key) for key in _RESULT_KEYS}
        self._fields["hybd:sizes"] = {name: store.size(name) for name in side_files}
        if self._record.checksums:
            self._fields["hybd:checksums"] = {name: sha512(store, name) for name in side_files}
        self._write_collection()
        if self._record.archive:
            pack(self._written, names, self._written / folder.ARCHIVE_FILE)
            staging.remove(self._written, files)

    def _warn_of_clipping(self, result: Result) -> None:
        results = [result.report.results.get(name, {}) for name in self.blocks]
        if clipped := sum(each.get("clipped", 0) for each in results):
            warnings.warn(
                f"{clipped:,} recorded samples were clipped; raise record.full_scale", stacklevel=2
            )
