"""OFDM's waveform."""

from ....blocks import OfdmDemodulator, OfdmModulator
from ..description import Link
from ..stage import Stage
from ..wiring import Wiring


class Ofdm(Stage):
    """The IFFT and the cyclic prefix. What comes after it works on time samples."""

    @classmethod
    def resolve(cls, link: Link) -> Link | None:
        return link if link.grid else None

    @property
    def has_formula(self) -> bool:
        return True

    def transmit(self, wiring: Wiring) -> None:
        link = self.link
        carrier_hz = 1e9 * link.settings.channel.carrier_ghz
        wiring.in_line(
            "ifft",
            OfdmModulator,
            **link.on_grid,
            carrier_hz=carrier_hz,
            burst=link.symbols_per_frame,
        )

    def receive(self, wiring: Wiring) -> None:
        wiring.in_line("fft{user}", OfdmDemodulator, **self.link.on_grid)
