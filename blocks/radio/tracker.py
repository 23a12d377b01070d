"""An array and its radio, kept steered at a beacon."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ... import hw
from ...hw.calibrating.sounding import SweepError, identity, sound
from ...runtime import RunError, param
from ...runtime.stream.frames import Array
from ..parameter_types import Count
from .source import RadioBlock

#: The angles at which a result gives the ``pattern``.
PATTERN_DEG = np.linspace(-90.0, 90.0, 181)


class BeaconTracker(RadioBlock, name="beacon_tracker"):
    """Sweeps an array's beams in each epoch, steers it at the beacon, and sends what it then hears.

    Each frame is a capture of its own, with the tag ``capture``: it does not continue the frame
    before it. The first after a sweep also has the tag ``sweep``. If a later sweep finds nothing,
    the array keeps its beam.
    """

    channels: Count = param("The number of the array's RF chains.", default=2)
    gain_db: float | None = param(
        "The receive gain. By default, each sweep finds a suitable one.", default=None, unit="dB"
    )
    send_gain_db: float | None = param(
        "Send the beacon's bursts from the radio itself, at this gain.", default=None, unit="dB"
    )
    calibration: Path | None = param(
        "A calibration table that was measured from a beacon.", default=None
    )

    def preflight(self) -> None:
        if not self.address:
            raise ValueError(
                "hardware.address is not set: give the kit's, as phaser://HOST, or the one that "
                "`hybd testbed emulate phaser` prints"
            )
        with ExitStack() as stack:
            self._open(stack)

    def open(self, stack: ExitStack) -> tuple[hw.ArrayControl, hw.Radio]:
        """The devices, set up for a sweep, and sending if they are to. ``stack`` closes them."""
        array, radio, _ = self._open(stack)
        self._send(radio)
        return array, radio

    def start(self) -> None:
        with ExitStack() as stack:
            self._array, self._radio, self._table = self._open(stack)
            self._send(self._radio)
            self._devices = stack.pop_all()
        self._epoch = -1
        self._codes = self._array.read()
        self._found: dict[str, Any] = {"sweeps": 0, "failed_sweeps": 0}

    def work(self) -> Array:
        if self.frame.epoch != self._epoch:
            self._epoch = self.frame.epoch
            self._sweep()
        self.tag("capture", self._captures)
        return self._count(self._radio.capture(self.frame_length))

    def finish(self) -> None:
        self._radio.mute()
        super().finish()
        if failed := self._found["failed_sweeps"]:
            self.warn(
                f"{failed:,} of {self._found['sweeps']:,} sweeps failed, and the beam was kept; "
                f"in the last of them, {self._failure}"
            )

    def close(self) -> None:
        self._devices.close()

    def result(self) -> dict[str, Any]:
        """Under ``beacon``, what the latest good sweep found, and the counts of the whole run."""
        counts = {"captures": self._captures, "clipped_captures": self._clipped}
        return {"beacon": self._found | counts | {"calibrated": self._table is not None}}

    snapshot = result

    def _open(
        self, stack: ExitStack
    ) -> tuple[hw.ArrayControl, hw.Radio, hw.ArrayCalibration | None]:
        table = hw.load_calibration(self.calibration) if self.calibration else None
        array = stack.enter_context(hw.open_array_control(self.address))
        radio = stack.enter_context(self._open_radio(self.channels))
        if array.capabilities.chains != self.channels:
            raise ValueError(
                f"{self.address} has {array.capabilities.chains} chains, not {self.channels}"
            )
        if self.gain_db is not None:
            radio.set_gain(self.gain_db)
        least, most = radio.capabilities.transmit_gain_db
        if self.send_gain_db is not None and not least <= self.send_gain_db <= most:
            raise ValueError(
                f"send_gain_db = {self.send_gain_db:g} is outside this radio's range, "
                f"{least:g} to {most:g}"
            )
        if table is None:
            return array, radio, None
        present = identity(array, radio)
        if (measured := table.bs.capabilities.serial) != present.serial:
            raise ValueError(
                f"{self.calibration} was measured on {measured}, but this is {present.serial}; "
                "run `hybd testbed calibrate` on this kit and carrier"
            )
        return array, radio, table.of("bs", 0, present)

    def _send(self, radio: hw.Radio) -> None:
        if self.send_gain_db is not None:
            radio.send(hw.beacon_waveform(), self.send_gain_db)

    def _sweep(self) -> None:
        found = self._found | {"sweeps": self._found["sweeps"] + 1}
        try:
            sounding = sound(self._array, self._radio, adjust_gain=self.gain_db is None)
        except SweepError as error:
            if "arrival_deg" not in found:
                raise RunError(str(error)) from error
            self._array.write(self._codes)
            self._array.latch()
            self._radio.set_gain(found["gain_db"])
            self._failure = str(error)
            self._found = found | {"failed_sweeps": found["failed_sweeps"] + 1}
            return
        self._codes = sounding.codes
        arrival_deg, fit = sounding.arrival(self._table)
        seen = {
            "arrival_deg": arrival_deg,
            "plane_wave_fit": fit,
            "phases_reversed": sounding.phases_reversed,
            "gain_db": self._radio.gain_db,
        }
        self.tag("sweep", seen)
        self._found = found | seen | {"pattern": sounding.pattern(PATTERN_DEG, self._table)}
