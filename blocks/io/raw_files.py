"""Files of bare samples, as GNU Radio, rtl_sdr, HackRF and UHD write and read them."""

import math
import os
import shutil
import warnings
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from ...formats.sigmf import Recording
from ...formats.sigmf.raw import open_raw, raw_datatype, suffix_doubt, to_stored
from ...runtime import Block, Stream, param
from ...runtime.frames import Array
from ..basic.sources import FramedSource
from ..extent import Length

DatatypeName = Annotated[str, AfterValidator(lambda name: str(raw_datatype(name)))]

_DATATYPE = "SigMF's name: cf32_le is a .cfile, and others are ci16_le, ci8, cu8 and rf32_le."
# A source without an end must not take the disk's last bytes.
_SPARE_BYTES = 64 << 20


class FileSource(FramedSource, name="file_source"):
    """Plays a file of bare samples, whose channels are interleaved.

    Integer samples are scaled to ±1, and real ones get a Q of 0.
    """

    path: Path = param("The file to play.")
    datatype: DatatypeName = param(_DATATYPE, default="cf32_le")
    header_bytes: int = param(
        "The number of bytes to skip at the start of the file.", default=0, ge=0
    )
    repeat: bool = param("Start again at the end.", default=False)
    frame_length: int = param(
        "The length of a frame. With 0, it is 2,048 if `frames` is set. Otherwise the block "
        "picks a fast length, of at most 1 MiB and 50 ms.",
        default=0,
        unit="vectors",
        ge=0,
    )

    @property
    def length(self) -> int:
        if self.frame_length or self.frames:
            return self.frame_length or 2048
        return int(max(2048, min(2**17 / self.channels, (self.sample_rate or math.inf) / 20)))

    @cached_property
    def _recording(self) -> Recording:
        opened = open_raw(self.path, self.datatype, self.channels, header_bytes=self.header_bytes)
        return opened.recordings[0]

    @property
    def vectors(self) -> float:
        return min(super().vectors, math.inf if self.repeat else self._recording.samples)

    def expected_length(self, arriving: None) -> Length:
        try:
            return super().expected_length(arriving)
        except OSError:  # The file is on another node.
            return Length()

    def preflight(self) -> None:
        for note in self._recording.notes:
            warnings.warn(note, stacklevel=2)

    def start(self) -> None:
        self._file = ExitStack()
        self._read = self._file.enter_context(self._recording.reader())

    def work(self) -> Array:
        length, wanted = self._recording.samples, self.next_length()
        first = self.frame.offset % length
        if first + wanted <= length:
            return self._read(first, wanted)
        rest = wanted - (length - first)
        again = np.resize(self._read(0, min(rest, length)), (rest, self.channels))
        return np.concatenate([self._read(first, length - first), again])

    def close(self) -> None:
        self._file.close()


class FileSink(Block, name="file_sink"):
    """Writes bare samples, with the channels interleaved. Tags and the sample rate are not kept.

    A stream of integers is written as it is, and needs a datatype to match, such as ru8.
    """

    path: Path = param("The file or named pipe to write.")
    datatype: DatatypeName = param(_DATATYPE, default="cf32_le")
    full_scale: float = param(
        "The value of I or Q that an integer datatype's largest code stands for. Larger values "
        "are clipped.",
        default=1.0,
        ge=1e-30,
        le=1e30,
    )
    force: bool = param("Replace a file of that name, once the run has ended well.", default=False)

    inputs = (Stream("in", dtype=None),)

    def preflight(self) -> None:
        layout, carried = raw_datatype(self.datatype), np.dtype(self.formats["in"].dtype)
        if carried.kind in "iu" and (layout.is_complex or layout.component.name != carried.name):
            raise ValueError(
                f'{self.name} gets {carried}, so its datatype should be "r{carried.kind}'
                f'{8 * carried.itemsize}", not "{self.datatype}"'
            )
        if self.path.is_dir():
            raise IsADirectoryError(f"{self.name}.path = {self.path} is a folder; name a file")
        if self.path.is_file() and not self.force:
            raise FileExistsError(f"{self.path} exists; --force, or force = true, replaces it")
        if doubt := suffix_doubt(self.path, layout):
            warnings.warn(doubt, stacklevel=2)

    def start(self) -> None:
        self._layout, self._target = raw_datatype(self.datatype), self.path.resolve()
        self._samples = self._clipped = self._unchecked = 0
        self._lost_q = False
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._written = self.path
        if self.force and self.path.is_file():  # It may be this run's own input.
            self._written = self._target.with_name(f"{self._target.name}.{os.getpid()}.part")
        is_pipe = self._written.exists() and not self._written.is_file()
        try:
            self._file = self._written.open("wb" if is_pipe else "xb")
        except FileExistsError:
            raise ValueError(f"another file_sink or program is writing {self.path}") from None

    def work(self, x: Array) -> None:
        if x.dtype.kind in "iu":
            stored, clipped = x.astype(self._layout.component, copy=False), 0
        else:
            stored, clipped = to_stored(x, self._layout, self.full_scale)
            self._lost_q |= not self._layout.is_complex and bool(x.imag.any())
        self._file.write(stored.data)
        self._file.flush()
        self._samples, self._clipped = self._samples + len(x), self._clipped + clipped
        self._unchecked += stored.nbytes
        if self._unchecked > _SPARE_BYTES // 2:
            self._check_room()

    def finish(self) -> None:
        self._file.close()
        if self._written != self.path:
            self._written.replace(self._target)
        if self._clipped:
            cure = f"lower the level, or raise full_scale from {self.full_scale:g}"
            self._driver.warn(
                f"{self._clipped:,} samples did not fit {self.datatype}, or were not numbers; "
                + (cure if self._layout.is_integer else "use a wider datatype")
            )
        if self._lost_q:
            self._driver.warn(f"{self.datatype} is real, so the stream's Q was not written")

    def close(self) -> None:
        try:
            self._file.close()
        finally:
            if self._written != self.path:
                self._written.unlink(missing_ok=True)

    def result(self) -> dict[str, Any]:
        """How many ``samples`` each channel got, and how many were ``clipped``."""
        return {"samples": self._samples, "clipped": self._clipped}

    def _check_room(self) -> None:
        self._unchecked = 0
        if self._written.is_file() and shutil.disk_usage(self._written).free < _SPARE_BYTES:
            raise OSError(
                f"the disk of {self.path} is nearly full after {self._samples:,} samples; "
                "end the stream sooner, with run.frames or a head block"
            )
