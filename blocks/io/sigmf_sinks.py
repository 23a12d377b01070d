"""Blocks that record streams and messages."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

from ...formats.sigmf.frames import Mark
from ...formats.sigmf.messages import INDEX, MessageLog, log_files
from ...formats.sigmf.writer import Writer, check_free, stored_datatype
from ...runtime import Block, Message, Stream, param
from ...runtime.frames import Array


class SigMFSink(Block, name="sigmf_sink"):
    """Records a stream as SigMF, with its epochs, pilots and tags as annotations.

    Whenever the run dies, every whole frame so far can be read, and is marked as incomplete.
    """

    path: Path = param("The recording's base name.")
    datatype: Literal["cf32_le", "ci16_le"] = param(
        "The format of complex samples; others are stored as they are.", default="cf32_le"
    )
    full_scale: float | None = param(
        "The largest I or Q of ci16_le; by default, 12 to 18 dB above the first frame's peak.",
        default=None,
        ge=1e-30,
        le=1e30,
    )
    per_channel: bool = param("One recording for each channel.", default=False)
    checksum: bool = param("Store the data's SHA-512.", default=True)
    sample_rate: float | None = param("For the metadata.", default=None, unit="Hz", ge=1, le=1e12)
    frequency: float | None = param("The carrier.", default=None, unit="Hz", ge=-1e12, le=1e12)
    geometry: list[tuple[float, float, float]] | None = param(
        "Each channel's antenna position; x is boresight and z is up.", default=None, unit="m"
    )
    fields: dict[str, Any] = param('More global metadata, such as "core:author".', default={})
    force: bool = param("Replace a recording of that name.", default=False)

    inputs = (Stream("in", dtype=None),)

    def preflight(self) -> None:
        width, dtype = self.formats["in"]
        stored_datatype(dtype, self.datatype)
        if self.geometry is not None and len(self.geometry) != width:
            raise ValueError(f"{self.name}.geometry needs {width} positions, one a channel")
        check_free(self.path, width, self.per_channel, self.force)

    def start(self) -> None:
        width, dtype = self.formats["in"]
        self._writer = Writer(channels=width, dtype=dtype, **self.parameters)

    def work(self, samples: Array) -> None:
        frame = self.frame
        shift = self._writer.samples - frame.offset
        marks = [Mark(offset + shift, key, value) for offset, key, value in frame.tags]
        self._writer.write(samples, frame.epoch, frame.step, marks)

    def finish(self) -> None:
        self._writer.close()

    def close(self) -> None:
        self._writer.close(complete=False)

    def result(self) -> dict[str, Any]:
        """How many ``samples`` each channel got, how many were ``clipped``, and the scale."""
        return {key: getattr(self._writer, key) for key in ("samples", "clipped", "full_scale")}


class MessageSink(Block, name="message_sink"):
    """Records messages, such as each epoch's weights, as ``.npy`` stacks with an index."""

    directory: Path = param("The folder that holds the logs.")
    logs: list[str] = param("A folder name for each input's log.", min_length=1)
    omit: dict[str, list[str]] = param("By log, the keys to leave out.", default={})
    force: bool = param("Replace logs of these names.", default=False)

    inputs = (Message("in", per_epoch=False, count="count"),)

    @property
    def count(self) -> int:
        return len(self.logs)

    def check(self) -> None:
        if len(set(self.logs)) < len(self.logs):
            raise ValueError(f"logs = {self.logs} has a name twice")

    def preflight(self) -> None:
        for log in self.logs:
            if (self.directory / log / INDEX).exists() and not self.force:
                raise FileExistsError(f"{self.directory / log} exists; force = true replaces it")

    def start(self) -> None:
        self._logs = []
        with ExitStack() as opened:
            for log in self.logs:
                for path in log_files(self.directory / log) if self.force else ():
                    path.unlink()
                self._logs.append(MessageLog(self.directory / log))
                opened.callback(self._logs[-1].close)
            self._opened = opened.pop_all()

    def on_in(self, message: Any, index: int) -> None:
        if (unwanted := self.omit.get(self.logs[index])) and isinstance(message, dict):
            message = {key: value for key, value in message.items() if key not in unwanted}
        self._logs[index].write(message, self.frame.epoch, self.frame.step)

    def close(self) -> None:
        self._opened.close()
