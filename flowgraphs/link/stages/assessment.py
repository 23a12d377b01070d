"""The formula's rate and the cost in power, for a link whose controller lacks the whole truth."""

from collections.abc import Iterable
from dataclasses import replace
from statistics import fmean
from typing import Any, Literal

from pydantic import Field

from ....blocks import Assessor
from ....hw.power import power_draw
from ....mimo.schemes import check_sizes, scheme_info
from ....runtime.authoring.validation import Settings
from ..description import Link
from ..stage import Figures, Measure, Stage
from ..wiring import Wiring


class EnergyKeys(Settings):
    compare_digital: bool | Literal["whole-run"] = Field(
        True,
        description="After the run, briefly run the same link with full-digital BD, to compare "
        'bit/J. With "whole-run" that link runs as long, and with the same coding, which a goodput '
        "needs. Sweeps leave this out.",
    )


class Assessment(Stage):
    """Puts the rates of the weights that the devices realized in the sink's ``loading``."""

    keys = {"hardware": EnergyKeys}
    live = ("link.snr_db",)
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
    def resolve(cls, link: Link) -> Link | None:
        calibrated = link.settings.hardware.calibration
        is_wanted = link.pilots or calibrated or link.real or not link.parts.is_default
        return replace(link, assessed=True) if is_wanted else None

    def receive(self, wiring: Wiring) -> None:
        link = self.link
        assessor = wiring.aside(
            "assessor",
            Assessor,
            **link.on_grid,
            users=link.users,
            snr_db=link.snr_db,
            sample_rate_hz=link.bandwidth_hz,
            own_timing=link.synchronizes,
            **self._powers(),
        )
        assessor.takes({"link": "loading", "channel": "channel", "precoder": "precoder weights"})
        assessor.takes({"rf": "rf realized", "ms{user}": "ms realized"})
        assessor.takes({"baseband{user}": "ms baseband" if link.split_receivers else None})
        assessor.takes({"estimates": "estimates" if link.training else None})
        assessor.gives({"out": "loading"})

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        if "totals" not in found:
            return {}
        costs = found.get("costs", {}) if found.get("first_rates") else {}
        energy = {
            name: _energy(side, found, so_far, is_own=not number)
            for number, (name, side) in enumerate(costs.items())
        }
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
            yield (
                "No full-digital link is measured beside it: it would bypass the listed blocks, "
                "or it was cut short."
            )
        else:
            why = "It is not coded" if "goodput" in figures else "Its epochs are too short to drift"
            yield (
                f"A full-digital link measures {rate:.1f} bit/s/Hz at {other['power_w']:.1f} W. "
                f'{why}, so for its bit/J set hardware.compare_digital = "whole-run".'
            )

    def _twin(self) -> dict[str, Any]:
        """The same link with full-digital BD on a channel that is known exactly, as plain tables.

        They name no file, address or live key. The channel and the SNR come from the run.
        """
        link, settings = self.link, self.link.settings
        given = settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        keys = {"users", "streams", "bs_antennas", "ms_antennas", "modulation", "target_ber"}
        twin = {
            name: table for name, table in given.items() if name in ("ofdm", "sync", "scheduling")
        }
        twin["link"] = settings.link.model_dump(mode="json", include=keys) | {"pilots": link.pilots}
        twin["link"] |= {"pilot_spacing": link.pilot_spacing} if link.pilots else {}
        twin["hardware"] = link.parts.figures()
        twin["channel"] = {"coherence_frames": link.frames_per_epoch}
        twin["run"] = {} if link.grid else {"frame_length": link.frame_length}
        twin["run"]["memory_limit_gb"] = settings.run.memory_limit_gb
        if link.keys(EnergyKeys).compare_digital == "whole-run":
            twin |= {"whole_run": True} | ({"coding": given["coding"]} if "coding" in given else {})
        return twin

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
            check_sizes("bd", streams=link.streams, **sizes | {"users": link.settings.link.users})
        except ValueError:  # There is no full-digital BD of this size to compare with.
            return own
        if link.keys(EnergyKeys).compare_digital:
            return own | digital | {"twin": self._twin()}
        return own


def _energy(side: Figures, found: Figures, so_far: Figures, is_own: bool) -> dict[str, Any]:
    """One side's rates over the first epochs. The link's own bit/J is that of the whole run."""
    measured = found if is_own else found.get("comparison", {})
    first_rates, formula = measured.get("first_rates"), side["sum_rate"] or measured.get("formula")
    epochs = min(len(each) for each in (formula, first_rates, found["first_rates"]) if each)
    share = 1 - so_far.get("overhead", 0)  # Both sides are charged the link's own overhead.
    if "goodput" not in so_far:
        mbps = (rate := measured.get("delivered_rate")) and rate * share * found[
            "bandwidth_hz"
        ] / 1e6
    elif is_own:
        mbps = so_far["goodput_mbps"]
    else:  # An uncoded comparison has nothing to set beside a goodput.
        mbps = (gross := measured.get("gross_mbps")) and gross * share
    return {
        "sum_rate": _mean((formula or [])[:epochs]),
        "sum_rate_measured": _mean((first_rates or [])[:epochs]),
        "mbps": mbps,
        "power_w": side["power_w"],
        "bits_per_joule": mbps and 1e6 * mbps / side["power_w"],
        "epochs": epochs,
    }


def _mean(rates: list[float | None]) -> float | None:
    known = [rate for rate in rates if rate is not None]
    return fmean(known) if known else None
