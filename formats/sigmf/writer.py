"""Writes one stream as SigMF, frame by frame, so that a crash loses no whole frame.

Metadata that is marked incomplete is on disk before the first sample. A clean close replaces it,
in one step, with metadata that has the annotations, the length and the checksum. A recording that
replaces another is written in the folder ``BASE.unfinished`` until then.
"""

import hashlib
import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...system import is_being_written
from ..outputs import PARTIAL
from . import staging
from .datatypes import Datatype, to_ci16
from .frames import FRAMES, TAGS, TIMES, FrameIndex, Mark, Span, annotations
from .metadata import HYBD_EXTENSION, SPATIAL_EXTENSION, SPECIFICATION, write_json
from .stacks import AppendFile, allow_open_files
from .stores import DATA, META, Folder, base_name

# An automatic full scale is this many times the first frame's peak, up to a power of two.
_HEADROOM = 4.0


def stored_datatype(dtype: DTypeLike, datatype: str = "cf32_le") -> Datatype:
    """How a stream is stored. ``datatype`` applies to complex streams; others stay as they are."""
    if datatype not in ("cf32_le", "ci16_le"):
        raise ValueError(f"datatype = {datatype!r} should be 'cf32_le' or 'ci16_le'")
    if datatype == "ci16_le" and np.dtype(dtype).kind == "c":
        return Datatype.parse(datatype)
    return Datatype.holding(dtype)


def recording_names(name: str, channels: int, per_channel: bool) -> list[str]:
    """The base names of the recordings that hold one stream."""
    if not per_channel or channels == 1:
        return [name]
    return [f"{name}-ch{index:0{len(str(channels - 1))}d}" for index in range(channels)]


def stream_files(name: str, recordings: Sequence[str]) -> list[str]:
    """Every file that the writer of a stream may leave."""
    parts = [base + suffix for suffix in (DATA, META + PARTIAL, META) for base in recordings]
    return [name + FRAMES, name + TAGS, name + TIMES, *parts]


def check_free(path: Path, channels: int, per_channel: bool, force: bool) -> None:
    """Raise FileExistsError unless a stream may be recorded under this base name."""
    name = base_name(path.name)
    folders = path.parent, path.parent / (name + staging.UNFINISHED)
    if any(is_being_written(folder / (name + FRAMES)) for folder in folders):
        raise FileExistsError(f"{path} is being recorded by another run")
    for file in stream_files(name, recording_names(name, channels, per_channel)):
        if (path.parent / file).exists() and not force:
            raise FileExistsError(f"{path.parent / file} exists; force = true replaces it")


def automatic_full_scale(frames: Sequence[NDArray[Any]]) -> float | None:
    """A range for ``ci16_le`` with room above these complex frames; None if they are silent."""
    parts = [part for frame in frames for part in (frame.real, frame.imag)]
    peak = max(float(np.abs(part).max(initial=0, where=np.isfinite(part))) for part in parts)
    return 2.0 ** math.ceil(math.log2(_HEADROOM * peak)) if peak >= 1e-30 else None


class Writer:
    """Records frames of shape ``(vectors, channels)`` under the base name ``path``.

    Args:
        datatype: ``cf32_le``, or ``ci16_le`` with ±``full_scale`` as its range. Without a full
            scale, the first frame that is not silent sets it.
        per_channel: One recording for each channel, ``PATH-ch0`` and so on.
        sample_rate, frequency: In Hz.
        geometry: Each channel's antenna position ``(x, y, z)`` in metres, x being boresight.
        fields: More fields for the ``global`` object, such as ``core:description``.
        force: Replace a recording of the same name, once this one is closed as complete.
    """

    def __init__(
        self,
        path: str | Path,
        channels: int,
        dtype: DTypeLike = np.complex64,
        *,
        datatype: str = "cf32_le",
        full_scale: float | None = None,
        per_channel: bool = False,
        checksum: bool = True,
        sample_rate: float | None = None,
        frequency: float | None = None,
        geometry: Sequence[Sequence[float]] | None = None,
        fields: Mapping[str, Any] | None = None,
        force: bool = False,
    ) -> None:
        if geometry is not None and len(geometry) != channels:
            raise ValueError(f"geometry has {len(geometry)} positions for {channels} channels")
        self.path = Path(base_name(str(path)))
        self.samples = 0
        self._channels, self._dtype, self._geometry = channels, np.dtype(dtype), geometry
        self._datatype = stored_datatype(dtype, datatype)
        self._quantize = self._datatype.is_complex and self._datatype.is_integer
        self.full_scale = full_scale if self._quantize else None
        self._names = recording_names(self.path.name, channels, per_channel)
        self._width = channels // len(self._names)
        self._clipped = [0] * len(self._names)
        self._hashes = [hashlib.sha512() for _ in self._names] if checksum else []
        self._fields = {"core:sample_rate": sample_rate, "core:recorder": "hybd", **(fields or {})}
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        self._capture = {"core:sample_start": 0, "core:datetime": now, "core:frequency": frequency}
        self._carriers: dict[int, float | None] = {}
        self._closed = self._failed = False

        check_free(self.path, channels, per_channel, force)
        self._is_staged = bool(self._files_in(self.path.parent))
        self._folder = folder = (
            Path(f"{self.path}{staging.UNFINISHED}") if self._is_staged else self.path.parent
        )
        folder.mkdir(parents=True, exist_ok=True)
        staging.remove(folder, self._files_in(folder))
        allow_open_files(len(self._names))
        with ExitStack() as opened:
            self._index = FrameIndex(folder / self.path.name)
            opened.callback(self._index.close)
            self._files = []
            for name in self._names:
                self._files.append(AppendFile(folder / (name + DATA)))
                opened.callback(self._files[-1].close)
            self._write_metadata(final=False)
            self._opened = opened.pop_all()

    @property
    def clipped(self) -> int:
        """Samples, over all channels, that were beyond the full scale."""
        return sum(self._clipped)

    def write(
        self,
        frame: NDArray[Any],
        epoch: int = 0,
        step: int = 0,
        marks: Sequence[Mark] = (),
        air_time: float | None = None,
    ) -> None:
        """Append a frame whole or, if that fails, not at all. ``air_time`` is in seconds."""
        if frame.shape[1:] != (self._channels,):
            raise ValueError(f"{self.path} takes (n, {self._channels}) frames, not {frame.shape}")
        frame = np.ascontiguousarray(frame, self._dtype)
        parts = [frame] if len(self._files) == 1 else list(frame.T.copy()[:, :, None])
        try:
            if self._quantize:
                if self.full_scale is None:
                    self.set_full_scale(automatic_full_scale([frame]))
                scale = self.full_scale or 1.0
                parts, clipped = map(list, zip(*(to_ci16(p, scale) for p in parts), strict=True))
            for file, part in zip(self._files, parts, strict=True):
                file.append(part)
            self._index.commit(Span(self.samples, len(frame), epoch, step), marks, air_time)
        except BaseException:
            self._failed = True
            for file in self._files:
                with suppress(OSError):
                    file.cut(self.samples * self._width * self._datatype.size)
            raise
        self.samples += len(frame)
        for checksum, part in zip(self._hashes, parts, strict=False):
            checksum.update(part.data)
        if self._quantize:
            self._clipped = [old + new for old, new in zip(self._clipped, clipped, strict=True)]

    def set_full_scale(self, full_scale: float | None) -> None:
        """Give ``ci16_le`` its range, unless it has one."""
        if self._quantize and self.full_scale is None and full_scale:
            self.full_scale = full_scale
            self._write_metadata(final=False)

    def set_sample_rate(self, sample_rate: float | None) -> None:
        """Correct the sample rate of the whole recording, in Hz; None leaves it out."""
        self._fields["core:sample_rate"] = sample_rate
        self._write_metadata(final=False)

    def retune(self, sample: int, frequency: float | None) -> None:
        """Begin a capture with this carrier, in Hz. It is in the metadata from ``close`` on."""
        if frequency != next(reversed(self._carriers.values()), self._capture["core:frequency"]):
            self._carriers[sample] = frequency

    def close(self, complete: bool = True) -> None:
        """Write the final metadata. A recording that lost a frame stays marked incomplete."""
        if self._closed:
            return
        self._closed = True
        self._opened.close()
        folder, files = self.path.parent, self._files_in
        if complete and not self._failed:
            self._write_metadata(final=True, complete=True)
            if self._is_staged:
                staging.replace(folder, files(folder), self._folder, files(self._folder))
        elif self._is_staged and not self.samples:
            staging.discard(self._folder, files(self._folder))
        else:
            # With no room for these, the first metadata stays, and it says the same.
            with suppress(OSError):
                self._write_metadata(final=True)
            if self._is_staged:
                warnings.warn(staging.kept(self.path, self._folder), stacklevel=2)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self.close(complete=error_type is None)

    def _files_in(self, folder: Path) -> list[Path]:
        paths = (folder / name for name in stream_files(self.path.name, self._names))
        return [path for path in paths if path.exists() or path.is_symlink()]

    def _write_metadata(self, final: bool, complete: bool = False) -> None:
        folder = self._folder
        for index, name in enumerate(self._names):
            fields = {
                "core:version": SPECIFICATION,
                "core:datatype": str(self._datatype),
                "core:num_channels": self._width,
                "core:sha512": self._hashes[index].hexdigest() if final and self._hashes else None,
                "hybd:complete": complete,
                "hybd:samples": self.samples if final else None,
                "hybd:stream": self.path.name,
                "hybd:dtype": self._dtype.name,
                "hybd:full_scale": self.full_scale,
                "hybd:clipped": self._clipped[index] if final and self._quantize else None,
            }
            capture: dict[str, Any] = dict(self._capture)
            extensions = [HYBD_EXTENSION, *self._fields.get("core:extensions", [])]
            if self._geometry is not None:
                extensions.append(SPATIAL_EXTENSION)
                fields |= {"spatial:num_elements": self._channels, "spatial:channel_index": index}
                own = self._geometry[index : index + self._width]
                capture["spatial:element_geometry"] = [{"point": point} for point in own]
            fields = self._fields | fields | {"core:extensions": extensions}
            captures = {0: capture}
            for start, frequency in self._carriers.items() if final else ():
                if start >= self.samples:
                    break
                later = {"core:sample_start": start, "core:datetime": None} if start else {}
                captures[start] = capture | later | {"core:frequency": frequency}
            document = {
                "global": _present(fields),
                "captures": list(map(_present, captures.values())),
            }
            notes = annotations(Folder(folder), self.path.name, self.samples) if final else ()
            write_json(folder / (name + META), document, notes)


def _present(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}
