"""Files of samples other than SigMF, as GNU Radio, rtl_sdr, HackRF, UHD and SDR# use them."""

import math
import warnings
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from ...formats.samples import writer
from ...formats.samples.doubts import suffix_doubt
from ...formats.samples.files import named_datatype, open_samples
from ...formats.sigmf import Recording
from ...formats.sigmf.datatypes import to_stored
from ...runtime import Block, Stream, param
from ...runtime.stream.frames import Array
from ..basic.sources import FramedSource
from ..lengths import Length
from . import tag_keys
from .capture_tags import CaptureTags, steady_carrier

DatatypeName = Annotated[str, AfterValidator(lambda name: str(named_datatype(name)))]

_DATATYPE = "SigMF's name: cf32_le is a .cfile, and others are ci16_le, ci8, cu8 and rf32_le."


class FileSource(FramedSource, name="file_source", batches=True):
    """Plays an I/Q WAV file, a GNU Radio meta file, or a file of bare, interleaved samples.

    The first two state their own datatype, channels, sample rate and carrier. Integer samples are
    scaled to ±1, and real ones get a Q of 0.
    """

    path: Path = param("The file to play.")
    datatype: DatatypeName = param(_DATATYPE, default="cf32_le")
    header_bytes: int = param(
        "The number of bytes to skip at the start of the file. All the rest is then taken as bare "
        "samples.",
        default=0,
        ge=0,
    )
    repeat: bool = param("Start again at the end.", default=False)
    frame_length: int = param(
        "The length of a frame. With 0, it is 2,048 if `frames` is set. Otherwise the block "
        "picks a fast length, of at most 1 MiB and 50 ms.",
        default=0,
        unit="vectors",
        ge=0,
    )
    salvage: bool = param("Play what is left of a file that was cut short.", default=False)

    outputs = (Stream("out", width="width", sample_rate="stream_rate", carrier="stream_carrier"),)

    def __init__(self, **values: Any) -> None:
        self._given = set(values)
        super().__init__(**values)

    @cached_property
    def _recording(self) -> Recording:
        # A copy in another process is given every default, so a default cannot count as a choice.
        datatype = None if self.datatype == "cf32_le" else self.datatype
        channels = None if self.channels == 1 else self.channels
        keys = datatype, channels, self.sample_rate, self.header_bytes, self.salvage
        return open_samples(self.path, *keys).recordings[0]

    @property
    def _found(self) -> Recording | None:
        """None if the file is on another node, or if it is one that preflight will refuse."""
        with suppress(OSError, ValueError):
            return self._recording
        return None

    @property
    def width(self) -> int:
        return found.channels if (found := self._found) else self.channels

    @property
    def stream_rate(self) -> float | None:
        return found.sample_rate if (found := self._found) else self.sample_rate

    @property
    def stream_carrier(self) -> float | None:
        found = self._found if self.carrier is None else None
        return steady_carrier([found]) if found else self.carrier

    @property
    def length(self) -> int:
        if self.frame_length or self.frames:
            return self.frame_length or 2048
        return int(max(2048, min(2**17 / self.width, (self.stream_rate or math.inf) / 20)))

    @property
    def vectors(self) -> float:
        return min(super().vectors, math.inf if self.repeat else self._recording.samples)

    def expected_length(self, arriving: None) -> Length:
        return super().expected_length(arriving) if self._found else Length()

    def preflight(self) -> None:
        vars(self).pop("_recording", None)  # The file may have changed since the graph was made.
        found = self._recording
        for key in sorted(self._given & {"datatype", "channels"}):
            if getattr(self, key) != getattr(found, key):
                raise ValueError(
                    f"{self.path} states that its {key} is {getattr(found, key)}, "
                    f"not {getattr(self, key)}; leave out {self.name}.{key}"
                )
        if found.channels != self.formats["out"].width:
            raise ValueError(f"{self.path} has changed its channels since the graph was made")
        notes, carriers = list(found.notes), [carrier for _, carrier in found.carriers]
        if self.carrier is not None and (others := [c for c in carriers if c != self.carrier]):
            notes.append(
                f"{self.path} states a carrier of {others[0]:.12g} Hz, "
                f"but is taken at the {self.carrier:.12g} Hz that was given"
            )
        for note in notes:
            warnings.warn(note, stacklevel=2)

    def start(self) -> None:
        self._tags = CaptureTags([self._recording], is_steady=self.stream_carrier is not None)
        self._file = ExitStack()
        self._read = self._file.enter_context(self._recording.reader())

    def work(self) -> Array:
        length, wanted = self._recording.samples, self.next_length()
        first = self.frame.offset % length
        for offset, key, value in self._tags.within(first, wanted):
            self.tag(key, value, offset)
        if first + wanted <= length:
            return self._read(first, wanted)
        rest = wanted - (length - first)
        again = np.resize(self._read(0, min(rest, length)), (rest, self.width))
        return np.concatenate([self._read(first, length - first), again])

    def close(self) -> None:
        self._file.close()


class FileSink(Block, name="file_sink", batches=True):
    """Writes bare, interleaved samples, or a WAV file if the path ends in ``.wav``.

    Only a WAV file keeps the sample rate and the carrier. A stream of integers is written as it is,
    and needs a datatype to match, such as ru8. If the run fails, the samples so far are kept in a
    file with ``.unfinished`` in its name.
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
    sample_rate: float | None = param(
        "The sample rate that a WAV file states. By default, it is that of the input stream.",
        default=None,
        unit="Hz",
        gt=0,
    )

    inputs = (Stream("in", dtype=None),)

    def preflight(self) -> None:
        layout, carried = named_datatype(self.datatype), np.dtype(self.formats["in"].dtype)
        is_alike = layout.component.name == carried.name and not layout.is_packed
        if carried.kind in "iu" and (layout.is_complex or not is_alike):
            raise ValueError(
                f'{self.name} gets {carried}, so its datatype should be "r{carried.kind}'
                f'{8 * carried.itemsize}", not "{self.datatype}"'
            )
        if self.path.is_dir():
            raise IsADirectoryError(f"{self.name}.path = {self.path} is a folder; name a file")
        if self.path.is_file() and not self.force:
            raise FileExistsError(f"{self.path} exists; --force, or force = true, replaces it")
        if writer.is_wav(self.path):
            writer.check_wav(self.path, layout, self.formats["in"].width, self._tuning()[0])
        elif doubt := suffix_doubt(self.path, layout):
            warnings.warn(doubt, stacklevel=2)
        if self.sample_rate and not writer.is_wav(self.path):
            idle = f"{self.name}.sample_rate has no effect unless the path ends in .wav"
            warnings.warn(idle, stacklevel=2)

    def start(self) -> None:
        self._layout, self._first_tuning = named_datatype(self.datatype), self._tuning()
        self._clipped, self._lost_q, self._is_retuned = 0, False, False
        self._writer = writer.SampleWriter(
            self.path, self._layout, self.formats["in"].width, *self._first_tuning, self.force
        )
        for note in self._writer.notes:
            self.warn(note)

    def work(self, x: Array) -> None:
        if x.dtype.kind in "iu":
            stored, clipped = x.astype(self._layout.component, copy=False), 0
        else:
            stored, clipped = to_stored(x, self._layout, self.full_scale)
            self._lost_q |= not self._layout.is_complex and bool(x.imag.any())
        self._writer.write(stored)
        self._clipped += clipped
        tags = (key for _, key, _ in self.frame.tags)
        self._is_retuned |= self._tuning() != self._first_tuning or tag_keys.CARRIER in tags

    def finish(self) -> None:
        self._writer.keep()
        if self._is_retuned and writer.is_wav(self.path):
            self.warn(f"the sample rate or carrier changed, which {self.path} cannot state")
        if self._clipped:
            cure = f"lower the level, or raise full_scale from {self.full_scale:g}"
            self.warn(
                f"{self._clipped:,} samples did not fit {self.datatype}, or were not numbers; "
                + (cure if self._layout.is_integer else "use a wider datatype")
            )
        if self._lost_q:
            self.warn(f"{self.datatype} is real, so the stream's Q was not written")

    def close(self) -> None:
        self._writer.close()

    def result(self) -> dict[str, Any]:
        """How many ``samples`` each channel got, and how many were ``clipped``."""
        return {"samples": self._writer.samples, "clipped": self._clipped}

    def _tuning(self) -> tuple[float | None, float | None]:
        carried = self.formats["in"]
        return self.sample_rate or carried.sample_rate, carried.carrier
