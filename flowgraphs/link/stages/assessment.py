"""The formula's rate and the cost in power, for a link whose controller lacks the whole truth."""

from collections.abc import Iterable
from dataclasses import replace
from statistics import fmean
from typing import Any

from pydantic import Field

from ....blocks import Assessor, WidebandAssessor
from ....hw.power import power_draw
from ....mimo.schemes import check_sizes, scheme_info
from ....runtime.authoring.validation import Settings
from ..description import Link
from ..stage import Figures, Measure, Stage
from ..wiring import Wiring
from .pilots import Pilots, receiver_tuning


class EnergyKeys(Settings):
    compare_digital: bool = Field(
        True,
        description="Also measure a full-digital link, to compare bit/J. Sweeps leave this out.",
    )


class Assessment(Stage):
    """Puts the rates of the weights that the devices realized in the sink's ``loading``."""

    keys = {"hardware": EnergyKeys}
    live = ("link.snr_db",)
    joins_frames = True
    measures = (
        Measure(
            "bits_per_joule",
            "bit/J",
            ".3g",
            "Measured energy efficiency (bit/J)",
            needs="link.pilots = true, or a hardware profile",
        ),
    )

    @classmethod
    def is_wanted(cls, link: Link) -> bool:
        calibrated = link.settings.hardware.calibration
        return bool(Pilots.is_wanted(link) or calibrated or link.real or not link.parts.is_default)

    @classmethod
    def resolve(cls, link: Link) -> Link:
        return replace(link, assessed=True)

    def receive(self, wiring: Wiring) -> None:
        link, grid = self.link, self.link.grid
        assessor = wiring.aside(
            "assessor",
            WidebandAssessor if grid else Assessor,
            **link.on_grid,
            users=link.users,
            snr_db=link.snr_db,
            sample_rate_hz=grid.slot_elements / grid.slot_seconds
            if grid
            else link.parts.sample_rate_hz,
            **self._powers(),
        )
        assessor.takes({"link": "loading", "channel": "channel", "precoder": "precoder weights"})
        assessor.takes({"rf": "rf realized", "ms{user}": "ms realized"})
        assessor.takes({"baseband{user}": "ms baseband" if link.split_receivers else None})
        assessor.takes({"estimates": "estimates" if link.training else None})
        assessor.gives({"out": "loading"})

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        costs = found.get("costs", {}) if found.get("first_rates") else {}
        energy = {name: _energy(side, found, so_far) for name, side in costs.items()}
        own = next(iter(energy.values()), {}).get("bits_per_joule")
        return {"energy": energy or None, "bits_per_joule": own, **found.get("assessment", {})}

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        if figures.get("bits_per_joule") is None:
            return
        energy = figures["energy"]
        sides = [
            f"{name.replace('_', '-')} {each['bits_per_joule'] / 1e6:,.1f} Mbit/J "
            f"({each['mbps']:,.1f} Mbit/s at {each['power_w']:.1f} W)"
            for name, each in energy.items()
            if each["bits_per_joule"] is not None
        ]
        source = "the goodput" if "goodput" in figures else "the net rate that the symbols deliver"
        yield f"Energy, from {source}: {', '.join(sides)}."
        if len(sides) == len(energy):
            return
        other = energy["full_digital"]
        if (rate := other["sum_rate_measured"]) is None:
            yield "No full-digital link is measured beside it: it would bypass the listed blocks."
        else:
            why = "It is not coded" if "goodput" in figures else "Its epochs are too short to drift"
            yield (
                f"A full-digital link measures {rate:.1f} bit/s/Hz at {other['power_w']:.1f} W. "
                f'{why}, so for its bit/J run again with link.scheme = "bd".'
            )

    def _twin(self) -> dict[str, Any]:
        link, keys = self.link, self.link.settings.link
        twin = keys.model_dump(include={"modulation", "target_ber"})
        twin |= {"users": link.users, "streams": link.streams, "profile": link.parts.figures()}
        twin |= {"bs_antennas": link.bs_antennas, "ms_antennas": link.ms_antennas}
        return twin | ({"pilots": receiver_tuning(link)} if Pilots.is_wanted(link) else {})

    def _powers(self) -> dict[str, Any]:
        link = self.link
        sizes: dict[str, Any] = {"bs_antennas": link.bs_size, "ms_antennas": link.ms_size}
        sizes["users"] = link.users
        digital = {"digital_power_w": sum(power_draw(link.parts, **sizes).values())}
        if link.digital:
            return digital
        chains = {"bs_chains": link.bs_chains, "ms_chains": link.ms_chains}
        hybrid = power_draw(link.parts, **sizes, **chains, connectivity=link.connectivity)
        own = {"power_w": sum(hybrid.values())}
        if not scheme_info("bd").built_in:  # A user's scheme of that name is no reference.
            return own
        try:
            check_sizes("bd", streams=link.streams, **sizes)
        except ValueError:  # There is no full-digital BD of this size to compare with.
            return own
        compared = link.keys(EnergyKeys).compare_digital and not link.grid  # the twin is narrowband
        return own | digital | {"twin": self._twin()} if compared else own


def _energy(side: Figures, found: Figures, so_far: Figures) -> dict[str, Any]:
    """One side's rates over the first epochs. The link's own bit/J is that of the whole run."""
    epochs = min(len(side["sum_rate"]), len(found["first_rates"]))
    if "goodput" in so_far:  # The twin is not coded, so it has nothing to set beside a goodput.
        mbps = None if "measured" in side else so_far["goodput_mbps"]
    else:
        rate = _mean(side["delivered"][:epochs]) if "delivered" in side else found["delivered_rate"]
        mbps = rate and rate * _data_vectors_per_second(found, so_far) / 1e6
    return {
        "sum_rate": _mean(side["sum_rate"][:epochs]),
        "sum_rate_measured": _mean(side.get("measured", found["first_rates"])[:epochs]),
        "mbps": mbps,
        "power_w": side["power_w"],
        "bits_per_joule": mbps and 1e6 * mbps / side["power_w"],
        "epochs": epochs,
    }


def _data_vectors_per_second(found: Figures, so_far: Figures) -> float:
    """What is left of the assessor's vectors after all that the net rates pay for."""
    for key in ("sum_rate_measured", "sum_rate"):
        if net := so_far.get(f"{key}_net"):
            # The assessor's vectors are already net of the prefix.
            share = net / so_far[key] / (1 - found.get("prefix_share", 0))
            return float(share * found["bandwidth_hz"])
    return float(found["bandwidth_hz"])


def _mean(rates: list[float | None]) -> float | None:
    known = [rate for rate in rates if rate is not None]
    return fmean(known) if known else None
