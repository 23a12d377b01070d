"""The formula's rate and the cost in power, for a link whose controller lacks the whole truth."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ....blocks import Assessor
from ....hw.power import power_draw
from ....mimo.schemes import check_sizes
from ..description import Link
from ..stage import Figures, Stage
from ..wiring import Wiring
from .pilots import Pilots


class Assessment(Stage):
    """Puts the rates of the weights that the devices realized in the sink's ``loading``."""

    live = ("link.snr_db",)
    joins_frames = True

    @classmethod
    def is_wanted(cls, link: Link) -> bool:
        calibrated = link.settings.hardware.calibration
        return bool(Pilots.is_wanted(link) or calibrated or link.real or not link.parts.is_default)

    @classmethod
    def resolve(cls, link: Link) -> Link:
        return replace(link, assessed=True)

    def receive(self, wiring: Wiring) -> None:
        link = self.link
        assessor = wiring.aside(
            "assessor",
            Assessor,
            users=link.users,
            snr_db=link.snr_db,
            sample_rate_hz=link.parts.sample_rate_hz,
            **self._powers(),
        )
        assessor.takes({"link": "loading", "channel": "channel", "precoder": "precoder weights"})
        assessor.takes({"rf": "rf realized", "ms{user}": "ms realized"})
        assessor.takes({"baseband{user}": "ms baseband" if link.split_receivers else None})
        assessor.takes({"estimates": "estimates" if link.training else None})
        assessor.gives({"out": "loading"})

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        return dict(found.get("assessment", {}))

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        if energy := figures["energy"]:
            sides = (
                f"{name.replace('_', '-')} {each['bits_per_joule'] / 1e6:,.0f} Mbit/J "
                f"({each['sum_rate']:.1f} bit/s/Hz at {each['power_w']:.1f} W)"
                for name, each in energy.items()
            )
            epochs = int(next(iter(energy.values()))["epochs"])
            yield f"Energy, over {epochs} epoch{'s' * (epochs != 1)}: {', '.join(sides)}."

    def _powers(self) -> dict[str, float]:
        link = self.link
        sizes: dict[str, Any] = {"bs_antennas": link.bs_size, "ms_antennas": link.ms_size}
        sizes["users"] = link.users
        digital = {"digital_power_w": sum(power_draw(link.parts, **sizes).values())}
        if link.digital:
            return digital
        chains = {"bs_chains": link.bs_chains, "ms_chains": link.ms_chains}
        hybrid = power_draw(link.parts, **sizes, **chains, connectivity=link.connectivity)
        try:
            check_sizes("bd", streams=link.streams, **sizes)
        except ValueError:  # There is no full-digital BD of this size to compare with.
            digital = {}
        return {"power_w": sum(hybrid.values()), **digital}
