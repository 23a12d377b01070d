"""The block that plays a recording into a graph."""

import math
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

import numpy as np

from ...formats.sigmf.collection import Collection, open_collection
from ...formats.sigmf.reader import Recording, side_by_side
from ...formats.sigmf.survey import survey
from ...runtime import Block, Stream, param
from ...runtime.stream.frames import Array
from ...runtime.transport.wire import MAX_BYTES
from ..lengths import Length
from .capture_tags import CaptureTags, steady_carrier


class SigMFSource(Block, name="sigmf_source"):
    """Plays any SigMF recording. The recordings of a collection play side by side.

    Integer samples are scaled to ±1, and real ones get a Q of 0. The stream has the recording's
    sample rate and carrier. Where the carrier changes or samples are missing, tags say so.
    """

    path: Path = param("A recording, a collection or an archive.")
    stream: str | None = param(
        "The name of the stream or recording to play, if the path is a collection.", default=None
    )
    channels: int | None = param(
        "The number of channels that the recording must have. If it is given, other nodes do not "
        "need the file.",
        default=None,
        ge=1,
    )
    dtype: str = param(
        "The stream's sample type. An integer type plays the stored codes without scaling.",
        default="complex64",
    )
    normalize: bool = param("Scale to a mean power of 1, as symbols have.", default=False)
    frames: int = param("The largest number of frames to send. 0 means no limit.", default=0, ge=0)
    frame_length: int = param("The length of a frame.", default=2048, unit="vectors", ge=1)
    repeat: bool = param("Start again at the end.", default=False)
    verify: bool = param("Check the checksums before the run.", default=True)
    salvage: bool = param("Play whatever can be read of a damaged recording.", default=False)

    outputs = (
        Stream("out", width="width", dtype="dtype", sample_rate="sample_rate", carrier="carrier"),
    )

    @cached_property
    def _collection(self) -> Collection:
        return open_collection(self.path, salvage=self.salvage)

    @property
    def recordings(self) -> list[Recording]:
        return self._collection.select(self.stream)

    @property
    def width(self) -> int:
        return self.channels or sum(recording.channels for recording in self.recordings)

    @property
    def sample_rate(self) -> float | None:
        rates = {recording.sample_rate for recording in self.recordings}
        return rates.pop() if len(rates) == 1 else None

    @property
    def carrier(self) -> float | None:
        """The recordings' carrier, if they have the same one throughout."""
        return steady_carrier(self.recordings)

    @property
    def vectors(self) -> float:
        """How many it will send; infinite if it repeats until it is stopped."""
        length = math.inf if self.repeat else min(each.samples for each in self.recordings)
        return min(length, self.frames * self.frame_length or math.inf)

    def preflight(self) -> None:
        recordings, dtype = self.recordings, np.dtype(self.dtype)
        if len(self._collection.streams()) > 1 and self.stream is None:
            layouts = {(each.channels, each.samples, each.sample_rate) for each in recordings}
            if len(layouts) > 1 or "hybd:edges" in self._collection.fields:
                names = ", ".join(self._collection.streams())
                raise ValueError(f"{self.path} holds unlike streams; set stream to one of {names}")
        if (found := sum(each.channels for each in recordings)) != self.width:
            raise ValueError(f"{self.path} has {found} channel(s), but channels is {self.width}")
        if self.frame_length * self.width * dtype.itemsize > MAX_BYTES:
            raise ValueError(
                f"frame_length = {self.frame_length} makes frames over {MAX_BYTES >> 20} MiB"
            )
        for recording in recordings:
            if not recording.samples:
                raise ValueError(f"{recording.label} has no samples to play")
            with recording.reader(raw=self._raw) as read:
                stored = read(0, 0)
            fits = np.can_cast(stored.dtype, dtype, "safe" if self._raw else "same_kind")
            if stored.ndim > 2 or not fits or (self._raw and self.normalize):
                raise ValueError(f"{recording.label} has {recording.datatype}, not {self.dtype}")
        if self.verify:
            self._collection.verify(recordings)
        self._collection.warn()

    def expected_length(self, arriving: None) -> Length:
        try:
            return Length(self.vectors, self.vectors / self.frame_length)
        except OSError:  # The file is on another node.
            return Length()

    def start(self) -> None:
        self._length = min(recording.samples for recording in self.recordings)
        self._total, self._sent = self.vectors, 0
        power = float(survey(self.recordings).powers.mean()) if self.normalize else 0.0
        self._gain = power**-0.5 if power else None
        self._tags = CaptureTags(self.recordings, is_steady=self.carrier is not None)
        self._files = ExitStack()
        self._read = self._files.enter_context(side_by_side(self.recordings, raw=self._raw))

    def work(self) -> Array:
        stop = int(min(self._sent + self.frame_length, self._total))
        for offset, key, value in self._tags.within(self._sent, stop - self._sent):
            self.tag(key, value, offset)
        parts = []
        while self._sent < stop:
            position = self._sent % self._length
            parts.append(self._read(position, min(stop - self._sent, self._length - position)))
            self._sent += len(parts[-1])
        if self._sent == self._total:
            self.end()
        samples = parts[0] if len(parts) == 1 else np.vstack(parts)
        return samples if self._gain is None else samples * self._gain

    def close(self) -> None:
        self._files.close()

    @property
    def _raw(self) -> bool:
        return np.dtype(self.dtype).kind in "iu"
