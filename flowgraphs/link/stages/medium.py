"""What lies between the antennas."""

from collections.abc import Iterable
from typing import Any

from ....blocks import ChannelEmulator
from ....blocks.medium.prefix import NOTABLE_ISI
from ....blocks.roles import Cast, Role
from ....mimo.channels import model_info
from ..stage import Figures, Measure, Stage
from ..wiring import Wiring


class Medium(Stage):
    """The emulated air: the true channel, and noise at every MS antenna.

    With OFDM, it also measures what the BS radiates.
    """

    live = ("link.snr_db",)
    measures = (
        Measure("papr_db", "PAPR, dB", ".1f", "PAPR at the BS's antennas (dB)"),
        Measure("aclr_db", "ACLR, dB", ".1f", "Adjacent channel leakage ratio (dB)"),
        Measure("isi_db", "ISI, dB", ".1f", "ISI of the paths beyond the prefix (dB)"),
    )

    @property
    def has_formula(self) -> bool:
        return True

    def transmit(self, wiring: Wiring) -> None:
        link = self.link
        wiring.in_line(
            "channel",
            ChannelEmulator,
            out="ms{user}",
            users=link.users,
            bs_antennas=link.bs_size,
            ms_antennas=link.ms_size,
            snr_db=link.snr_db,
            samples_per_symbol=link.samples_per_symbol,
            sample_rate_hz=link.sample_rate_hz if link.moves and not link.grid else None,
            **link.on_grid,
        ).takes({"channel": "channel"})

    def heading(self, cast: Cast) -> dict[str, str]:
        medium = cast.first(Role.MEDIUM)
        return {"snr": f"SNR {medium.snr_db:g} dB"} if medium else {}

    def review(self, figures: Figures) -> Iterable[str]:
        isi_db, grid = figures.get("isi_db"), self.link.grid
        if grid and isi_db is not None and 10 ** (isi_db / 10) > NOTABLE_ISI:
            name = self.link.settings.channel.model
            native = name != "file" and model_info(name).native
            yield (
                f"paths beyond the prefix of {1e9 * grid.echo_seconds:,.0f} ns"
                f"{' that ofdm.window leaves' * bool(grid.window)} turn "
                f"{10 ** (isi_db / 10):.1%} of the power into ISI, which the formula leaves out; "
                f"{'lower channel.delay_spread_ns, ' * native}raise ofdm.prefix, "
                "or lower ofdm.spacing_khz"
            )

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        if "radiated" not in found:
            return {}
        radiated = found["radiated"] or {}
        return {key: radiated.get(key) for key in ("papr_db", "aclr_db")} | {
            "isi_db": found["isi_db"]
        }

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        if (papr := figures.get("papr_db")) is not None:
            aclr = figures["aclr_db"]
            leakage = "" if aclr is None else f", and the ACLR is {aclr:.1f} dB"
            yield f"At the BS's antennas the PAPR is {papr:.1f} dB{leakage}."
        if (isi := figures.get("isi_db")) is not None:
            percent = 100 * 10 ** (isi / 10)
            yield f"Paths beyond the prefix turn {percent:.2g}% of the power into ISI."
