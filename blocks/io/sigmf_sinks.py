"""Blocks that record streams and messages."""

import math
import warnings
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from ...formats.sigmf import staging
from ...formats.sigmf.frames import Mark
from ...formats.sigmf.messages import INDEX, MessageLog, log_files
from ...formats.sigmf.writer import Writer, automatic_full_scale, check_free, stored_datatype
from ...runtime import Block, Message, Stream, param
from ...runtime.stream.frames import Array
from ...system import is_being_written
from . import tag_keys


class SigMFSink(Block, name="sigmf_sink"):
    """Records a stream as SigMF, with its epochs, pilots, tags and time on the air.

    Whenever the run dies, every whole frame so far can be read, and is marked as incomplete.
    """

    path: Path = param("The recording's base name.")
    datatype: Literal["cf32_le", "ci16_le"] = param(
        "The format in which complex samples are stored. Other samples keep their type.",
        default="cf32_le",
    )
    full_scale: float | None = param(
        "The largest I or Q that ci16_le can hold. By default, it is 12 to 18 dB above the first "
        "frame's peak.",
        default=None,
        ge=1e-30,
        le=1e30,
    )
    per_channel: bool = param("Write a separate recording for each channel.", default=False)
    checksum: bool = param("Store the SHA-512 checksum of the data.", default=True)
    sample_rate: float | None = param(
        "The sample rate. By default, it is that of the input stream.",
        default=None,
        unit="Hz",
        ge=1,
        le=1e12,
    )
    frequency: float | None = param(
        "The carrier frequency. By default, it is that of the input stream.",
        default=None,
        unit="Hz",
        ge=-1e12,
        le=1e12,
    )
    geometry: list[tuple[float, float, float]] | None = param(
        "The position [x, y, z] of each channel's antenna, where x is boresight and z is up.",
        default=None,
        unit="m",
    )
    fields: dict[str, Any] = param('More global metadata, such as "core:author".', default={})
    force: bool = param("Replace a recording of that name, once this one is whole.", default=False)

    inputs = (Stream("in", dtype=None),)

    def preflight(self) -> None:
        width, dtype = self.formats["in"]
        stored_datatype(dtype, self.datatype)
        if self.geometry is not None and len(self.geometry) != width:
            raise ValueError(f"{self.name}.geometry needs {width} positions, one a channel")
        check_free(self.path, width, self.per_channel, self.force)

    def start(self) -> None:
        width, dtype = carried = self.formats["in"]
        self._tuning = carried.tuning
        known = {"sample_rate": carried.sample_rate, "frequency": carried.carrier}
        given = {key: value for key, value in self.parameters.items() if value is not None}
        self._writer = Writer(channels=width, dtype=dtype, **known | given)
        self._rate_varies = False

    def work(self, samples: Array) -> None:
        frame = self.frame
        shift = self._writer.samples - frame.offset
        marks = [Mark(offset + shift, key, value) for offset, key, value in frame.tags]
        self._follow_tuning()
        self._writer.write(samples, frame.epoch, frame.step, marks, self.air_time)
        if self.frequency is None and self._tuning.carrier is None:
            for sample, key, value in marks:
                if key == tag_keys.CARRIER and type(value) in (int, float) and math.isfinite(value):
                    self._writer.retune(sample, value)

    def finish(self) -> None:
        self._follow_tuning()
        self._writer.close()

    def close(self) -> None:
        self._writer.close(complete=False)

    def result(self) -> dict[str, Any]:
        """How many ``samples`` each channel got, how many were ``clipped``, and the scale."""
        return {key: getattr(self._writer, key) for key in ("samples", "clipped", "full_scale")}

    def _follow_tuning(self) -> None:
        was, now = self._tuning, self.formats["in"].tuning
        self._tuning, writer = now, self._writer
        if now.carrier != was.carrier and self.frequency is None:
            writer.retune(writer.samples, now.carrier)
        if now.sample_rate == was.sample_rate or self.sample_rate or self._rate_varies:
            return
        self._rate_varies = bool(writer.samples)
        writer.set_sample_rate(None if self._rate_varies else now.sample_rate)
        if self._rate_varies and now.sample_rate:
            self.warn(
                f"the sample rate changed at sample {writer.samples}, which SigMF cannot state, "
                f"so {self.path} has none"
            )


class SigMFGroupSink(Block):
    """Records streams that run in step as ``ci16_le`` with one scale, so their powers compare."""

    sinks: list[dict[str, Any]] = param("For each stream, a sigmf_sink's parameters.", min_length=1)

    inputs = (Stream("in", dtype=None, count="count"),)

    @property
    def count(self) -> int:
        return len(self.sinks)

    def preflight(self) -> None:
        for sink in self._tuned():
            sink.preflight()

    def start(self) -> None:
        with ExitStack() as opened:
            for sink in self._tuned():
                sink._driver = self._driver
                sink.start()
                opened.callback(sink.close)
            self._opened = opened.pop_all()

    def work(self, *streams: Array) -> None:
        sinks = self._tuned()
        scale = sinks[0]._writer.full_scale or automatic_full_scale(streams)
        for sink, samples in zip(sinks, streams, strict=True):
            sink._writer.set_full_scale(scale)
            sink.work(samples)

    def finish(self) -> None:
        for sink in self._tuned():
            sink.finish()

    def close(self) -> None:
        self._opened.close()

    def result(self) -> dict[str, Any]:
        """As a sigmf_sink's, with the ``clipped`` samples of all streams."""
        results = [sink.result() for sink in self._members]
        return results[0] | {"clipped": sum(result["clipped"] for result in results)}

    @cached_property
    def _members(self) -> list[SigMFSink]:
        return [SigMFSink(**parameters) for parameters in self.sinks]

    def _tuned(self) -> list[SigMFSink]:
        """The members, each with its input's present format."""
        for index, sink in enumerate(self._members):
            sink.name, sink.formats = self.name, {"in": self.formats[f"in{index}"]}
        return self._members


class MessageSink(Block, name="message_sink"):
    """Records messages, such as each epoch's weights, as ``.npy`` stacks with an index.

    Until its messages end, a log's folder has ``.unfinished`` after its name.
    """

    directory: Path = param("The folder that holds the logs.")
    logs: list[str] = param("A folder name for each input's log.", min_length=1)
    omit: dict[str, list[str]] = param(
        "For each log, the keys of its messages to leave out.", default={}
    )
    force: bool = param("Replace logs of these names, once the new ones are whole.", default=False)
    in_place: bool = param(
        "Write each log under its own name from the start, as a recorded run does.", default=False
    )

    inputs = (
        Message(
            "in",
            per_epoch=False,
            count="count",
            holds="Any message of plain data and arrays can be recorded.",
        ),
    )

    @property
    def count(self) -> int:
        return len(self.logs)

    def check(self) -> None:
        if len(set(self.logs)) < len(self.logs):
            raise ValueError(f"logs = {self.logs} has a name twice")

    def preflight(self) -> None:
        for log in self.logs:
            folder = self.directory / log
            if any(is_being_written(each / INDEX) for each in (folder, self._written(log))):
                raise FileExistsError(f"{folder} is being recorded by another run")
            for each in () if self.force else (folder, self._written(log)):
                if (each / INDEX).exists():
                    raise FileExistsError(f"{each} exists; force = true replaces it")

    def start(self) -> None:
        self._logs, self._is_whole = [], False
        with ExitStack() as opened:
            for folder in map(self._written, self.logs):
                staging.remove(folder, log_files(folder) if self.force else ())
                self._logs.append(MessageLog(folder))
                opened.callback(self._logs[-1].close)
            self._opened = opened.pop_all()

    def on_in(self, message: Any, index: int) -> None:
        if (unwanted := self.omit.get(self.logs[index])) and isinstance(message, dict):
            message = {key: value for key, value in message.items() if key not in unwanted}
        self._logs[index].write(message, self.frame.epoch, self.frame.step)

    def finish(self) -> None:
        self._opened.close()
        for log in () if self.in_place else self.logs:
            folder, written = self.directory / log, self._written(log)
            staging.replace(folder, log_files(folder), written, log_files(written))
        self._is_whole = True

    def close(self) -> None:
        self._opened.close()
        if not (self._is_whole or self.in_place):
            folders = ", ".join(str(self._written(log)) for log in self.logs)
            warnings.warn(f"the messages so far are in {folders}", stacklevel=1)

    def _written(self, log: str) -> Path:
        folder = self.directory / log
        return folder if self.in_place else Path(f"{folder}{staging.UNFINISHED}")
