"""Analog beamforming: RF chains, phase shifters and amplifiers."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from .... import hw
from ....blocks import AnalogCombiner, RFStage
from ....blocks.roles import Cast, Role
from ....runtime import GraphError
from ..stage import Figures, Stage
from ..wiring import Wiring

# A converter of so few bits has none to spare, and that much headroom costs about half of one.
_FEW_BITS, _WASTED_DB = 4, 3.0


class Analog(Stage):
    """The RF precoder F from the BS's chains to its antennas, and each MS's RF combiner W."""

    live = ("hardware.phase_bits", "hardware.ms_phase_bits")

    @property
    def has_formula(self) -> bool:
        return not self.link.has_parts

    def check(self) -> None:
        link = self.link
        self._warn_of_headroom()
        if path := link.settings.hardware.calibration:
            if link.digital:
                raise GraphError(
                    f'link.scheme = "{link.scheme}" has no phase shifters to calibrate'
                )
            table, (bs, ms) = hw.load_calibration(path), link.arrays
            table.of("bs", 0, bs)
            for user in range(link.users):
                table.of("ms", user, ms)

    def transmit(self, wiring: Wiring) -> None:
        link = self.link
        rf = wiring.in_line(
            "rf",
            RFStage,
            antennas=link.bs_antennas,
            chains=link.bs_chains,
            phase_bits=link.phase_bits,
            connectivity=link.connectivity,
            **link.front_end,
        ).gives({"realized": "rf realized"})
        if link.assessed or not link.digital:  # Without shifters, they only mark the epochs.
            rf.takes({"weights": "rf weights"})

    def receive(self, wiring: Wiring) -> None:
        link = self.link
        if not link.split_receivers:  # Then the baseband stage's block is both.
            return
        combiner = wiring.in_line("analog{user}", AnalogCombiner, **link.ms_front_end)
        combiner.takes({"weights": "ms weights"})
        combiner.gives({"realized": "ms realized", "feedback": "training feedback"})

    def heading(self, cast: Cast) -> dict[str, str]:
        hardware, ends = self.link.settings.hardware, cast.every(Role.TRANSMITTER | Role.FRONT_END)
        bits = dict.fromkeys(f"{n}-bit" if (n := end.phase_bits) else "continuous" for end in ends)
        parts = [f"profile {Path(hardware.profile).name}"] * (hardware.profile != "ideal")
        parts += [f"{key} = {value}" for key, value in hardware.profile_changes().items()]
        if hardware.address:
            parts = [f"devices at {hardware.address}"]
        return {
            "phases": "full digital"
            if self.link.digital
            else f"{' and '.join(bits)} phases" * bool(bits),
            "parts": ", ".join(parts),
            "calibration": "calibrated" * bool(hardware.calibration),
        }

    def review(self, figures: Figures) -> Iterable[str]:
        link = self.link
        if link.grid or link.settings.link.modulation not in ("bpsk", "qpsk", "16qam"):
            return
        for kind, station in ("DAC", link.parts.bs), ("ADC", link.parts.ms):
            if 0 < (bits := station.chains.converter_bits) < _FEW_BITS:
                yield (
                    f"a {bits}-bit {kind} rounds a small constellation towards its own points, "
                    "which flatters the measured rate and bit/J, up to the cap of the converters' "
                    'bits; compare with link.modulation = "gaussian"'
                )

    def _warn_of_headroom(self) -> None:
        for side in ("bs", "ms"):
            chains = getattr(self.link.parts, side).chains
            bits, given, best = chains.converter_bits, chains.headroom_db, chains.best_headroom_db
            if 1 < bits <= _FEW_BITS and given is not None and given > best + _WASTED_DB:
                warnings.warn(
                    f"{side}.chains.headroom_db = {given:g} leaves most levels of a {bits}-bit "
                    f"converter unused; without that key it is {best:g} dB",
                    stacklevel=1,
                )
