"""A radio's samples as a stream."""

import math
from typing import Any

from ... import hw
from ...hw.drivers import find_driver, is_uri
from ...runtime import Block, Stream, param
from ...runtime.stream.frames import Array
from ..lengths import Length
from ..parameter_types import Count
from ..roles import Role


class RadioBlock(Block):
    """A source whose frames are a radio's captures. One that clipped has the tag ``clipped``."""

    address: str = param("The radio's URI, such as pluto://HOST.")
    carrier_hz: float = param("The carrier frequency.", unit="Hz", gt=0, le=1e12)
    sample_rate_hz: float = param("The sample rate.", unit="Hz", gt=0, le=1e12)
    frames: int = param(
        "The number of frames to send. With 0, it runs until it is stopped.", default=200, ge=0
    )
    frame_length: Count = param("The length of a capture.", default=16384, unit="vectors")

    roles = Role.RADIO
    outputs = (Stream("out", width="channels", sample_rate="sample_rate_hz", carrier="carrier_hz"),)

    def check(self) -> None:
        if is_uri(self.address) and not self.address.startswith(("tcp:", "ipc:")):
            find_driver(self.address)  # It reads the address, and contacts nothing.

    def expected_length(self, arriving: None) -> Length:
        return Length(self.frames * self.frame_length or math.inf, self.frames or math.inf)

    def _open_radio(self, channels: int) -> hw.Radio:
        """Tuned, and known to have this many channels or more."""
        radio = hw.open_radio(self.address)
        try:
            part = radio.capabilities
            if channels > part.receive_channels:
                raise ValueError(
                    f"{channels} receive channels are wanted, but {self.address} has "
                    f"{part.receive_channels}"
                )
            if self.frame_length > part.most_vectors:
                raise ValueError(
                    f"frame_length = {self.frame_length}, but a capture of {self.address} has at "
                    f"most {part.most_vectors:,} vectors"
                )
            radio.tune(self.carrier_hz, self.sample_rate_hz)
        except BaseException:
            radio.close()
            raise
        self._captures = self._clipped = self._overflows = 0
        return radio

    def _count(self, capture: hw.Capture) -> Array:
        self._captures += 1
        self._clipped += capture.clipped
        self._overflows += capture.overflowed
        if capture.clipped:
            self.tag("clipped", True)
        if self._captures == self.frames:
            self.end()
        return capture.samples

    def finish(self) -> None:
        if self._clipped:
            self.warn(
                f"the radio clipped in {self._clipped:,} of {self._captures:,} captures; "
                "lower its gain"
            )


class RadioSource(RadioBlock, name="radio_source"):
    """Streams what a radio receives, with a full scale of 1.

    A frame that clipped has the tag ``clipped``. Where the host does not keep up, the radio drops
    samples, and the frame at which it says so has the tag ``overflow``.
    """

    channels: Count = param("The number of the radio's receive channels to stream.", default=1)
    gain_db: float = param("The receive gain.", default=30.0, unit="dB", live=True)

    def preflight(self) -> None:
        self.start()
        self.close()

    def start(self) -> None:
        self._radio = self._open_radio(self.channels)
        try:
            self.changed()
        except BaseException:
            self.close()
            raise

    def changed(self) -> None:
        self._radio.set_gain(self.gain_db)

    def work(self) -> Array:
        capture = self._radio.capture(self.frame_length, fresh=False)
        if capture.overflowed:
            self.tag("overflow", True)
        return self._count(capture)[:, : self.channels]

    def finish(self) -> None:
        super().finish()
        if self._overflows:
            self.warn(
                f"the radio dropped samples {self._overflows:,} times, so the stream has gaps; "
                "a lower sample rate or longer frames may help"
            )

    def close(self) -> None:
        self._radio.close()

    def result(self) -> dict[str, Any]:
        """The ``captures``, how many were ``clipped``, and the ``overflows``."""
        return {"captures": self._captures, "clipped": self._clipped, "overflows": self._overflows}
