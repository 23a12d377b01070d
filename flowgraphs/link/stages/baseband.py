"""Digital beamforming, the pilots that go with it, and what all overheads leave of the rates."""

import math
from collections.abc import Iterable
from typing import Any

from ....blocks import BasebandCombiner, BasebandPrecoder, Combiner
from ....mimo.channels.options import Options
from ....phy.slot_format import SlotFormat, Use
from ..stage import Figures, Measure, Stage
from ..wiring import Wiring

_OVERHEADS: dict[Use, str] = {
    "training": "training",
    "pilots": "pilots",
    "preamble": "synchronization",
    "guard": "guard time",
}


class Baseband(Stage):
    """The precoder B from streams to the BS's chains, and the combiner M from an MS's chains.

    With OFDM, each element's SINR is the topic ``element sinr``.
    """

    measures = (
        Measure(
            "sum_rate_measured_net",
            "net",
            axis="Measured sum rate, net of pilots (bit/s/Hz)",
            needs="link.pilots = true",
            headline=True,
        ),
        Measure(
            "sum_rate_net",
            "formula, net",
            axis="Sum rate by formula, net of pilots (bit/s/Hz)",
            needs="link.pilots = true",
        ),
    )

    @property
    def has_formula(self) -> bool:
        return True

    def transmit(self, wiring: Wiring) -> None:
        link, layout = self.link, self.link.layout
        sizes: dict[str, Any] = {"users": link.users, "streams": link.streams}
        if not (link.grid or layout.burst):  # Here, `streams` counts those of all users.
            sizes = {"streams": link.all_streams}
        if layout.preamble_vectors:
            sizes |= {"ms_chains": link.ms_chains, "sample_rate": link.bandwidth_hz}
        precoder = wiring.in_line(
            "precoder",
            BasebandPrecoder,
            **sizes,
            chains=link.bs_chains,
            **self._pilots(),
            **link.in_training,
        )
        precoder.takes({"weights": "precoder weights"}).gives({"begin": "training begins"})

    def receive(self, wiring: Wiring) -> None:
        link = self.link
        shared = {"users": link.users, "streams": link.streams} | self._pilots() | self._tuning()
        if link.split_receivers:
            name = "equalizer{user}" if link.grid else "baseband{user}"
            combiner = wiring.in_line(name, BasebandCombiner, chains=link.ms_chains, **shared)
            combiner.gives({"realized": "ms baseband", "sinr": "element sinr"})
        else:
            combiner = wiring.in_line("combiner{user}", Combiner, **link.ms_front_end, **shared)
            combiner.gives({"realized": "ms realized", "feedback": "training feedback"})
        combiner.takes({"weights": "ms weights"})

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        """The one account of overhead: the slot format, over what reached the sink."""
        if not ("slot_format" in found and "totals" in found and (data := so_far["vectors"])):
            return {}
        form, epochs = SlotFormat.from_plain(found["slot_format"]), found["epoch_lengths"]
        if "burst_format" in found:
            form += SlotFormat.from_plain(found["burst_format"])
        share = data / form.spent(epochs)
        rates = {key: so_far[key] for key in ("sum_rate", "sum_rate_measured")}
        return {
            **{f"{key}_net": None if rate is None else share * rate for key, rate in rates.items()},
            "overhead": 1 - share,
            "overheads": {
                use: spent * share / data
                for use in _OVERHEADS
                if (spent := form.spent(epochs, use))
            },
            "training_vectors": round(form.in_lead("training")),
            "pilot_vectors": round(form.spent(epochs, "pilots")),
        }

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        if (net := figures["sum_rate_measured_net"]) is not None:
            parts = [
                f"{_OVERHEADS[use]} ({each:.1%})" for use, each in figures["overheads"].items()
            ]
            spent = " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
            gross = figures["sum_rate_measured"]
            yield f"Measured sum rate: {gross:.2f} gross, {net:.2f} net of {spent}."

    def _pilots(self) -> dict[str, Any]:
        """Where they lie, as both ends take it."""
        layout = self.link.layout
        if not layout.preamble_vectors:
            return self.link.on_grid
        return {"spacing": layout.spacing, "guard": layout.guard, "data": layout.burst}

    def _tuning(self) -> dict[str, Any]:
        """What a receiver's tracker expects of the oscillators and of the channel.

        It is tuned for its parts' data sheet and for the users' speed. It knows neither an
        offset's sign nor its true size.
        """
        link, channel = self.link, self.link.settings.channel
        if not (link.layout.spacing or link.layout.grid_pilots):
            return {}
        radians, tuning = 2 * math.pi / link.bandwidth_hz, {}
        if link.moves:
            shift_hz = (channel.doppler or 0) / link.clock.epoch_seconds(link.frames_per_epoch)
            moving = Options(1, 1, 1, carrier_ghz=channel.carrier_ghz, speed_kmh=channel.speed_kmh)
            tuning["doppler"] = radians * (shift_hz or moving.doppler_hz)
        # OFDM's tracker tunes itself. Without a data sheet, the block's defaults hold.
        if link.grid or (link.real and link.parts.ideal):
            return tuning
        chains = link.parts.bs.chains, link.parts.ms.chains
        return tuning | {
            "phase_noise": radians * sum(each.linewidth_hz for each in chains),
            "carrier_offset": radians * sum(abs(each.carrier_offset_hz) for each in chains),
        }
