"""Digital beamforming, with receivers that learn their equalizers from pilots."""

import math
from collections.abc import Iterable
from typing import Any

from pydantic import Field

from ....blocks import PilotCombiner, PilotEqualizer, PilotPrecoder, TrainingCombiner
from ....blocks.training.layout import Spacing
from ....runtime import GraphError
from ....runtime.authoring.validation import Settings
from ..description import Link
from ..stage import Figures, Measure, Stage, Traffic
from ..wiring import Wiring
from .analog import ms_front_end
from .training import training_parameter


class PilotKeys(Settings):
    pilots: bool | None = Field(
        None,
        description="Whether receivers learn their equalizers and track the phase from pilots. "
        "By default they do so with training, and on parts that are not ideal.",
    )
    pilot_spacing: Spacing = Field(
        64,
        description="The number of data vectors between two tracking pilots. With 0, only each "
        "epoch's preamble is sent.",
    )


class Pilots(Stage):
    """Takes the place of `Baseband`. With training, its blocks send and hear those pilots too."""

    keys = {"link": PilotKeys}
    joins_frames = True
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

    @classmethod
    def is_wanted(cls, link: Link) -> bool:
        asked = link.keys(PilotKeys).pilots
        if link.training and asked is False:
            raise GraphError('link.csi = "trained" needs link.pilots: receivers have no other CSI')
        if link.synchronizes and asked is False:
            raise GraphError(
                "[sync] and [ms.timing] need link.pilots: each burst has a phase of its own"
            )
        needed = link.training or link.real or link.synchronizes or not link.parts.ideal
        return bool(needed) if asked is None else asked

    def check(self) -> None:
        if self.link.training and self.link.split_receivers:
            raise GraphError('link.csi = "trained" cannot be used with this waveform')

    def traffic(self) -> Traffic:
        return Traffic(widths=[self.link.bs_chains, self.link.all_streams])

    def transmit(self, wiring: Wiring) -> None:
        link = self.link
        wiring.in_line(
            "precoder",
            PilotPrecoder,
            streams=link.all_streams,
            chains=link.bs_chains,
            ms_chains=link.ms_chains,
            **_layout(link),
            **training_parameter(link),
        ).takes({"weights": "precoder weights"}).gives({"begin": "training begins"})

    def receive(self, wiring: Wiring) -> None:
        link = self.link
        pilots = {"users": link.users, "streams": link.streams, **receiver_tuning(link)}
        if link.split_receivers:
            combiner = wiring.in_line(
                "baseband{user}", PilotEqualizer, chains=link.ms_chains, **pilots
            ).gives({"realized": "ms baseband"})
        else:
            combiner = wiring.in_line(
                "combiner{user}",
                TrainingCombiner if link.training else PilotCombiner,
                **ms_front_end(link),
                **pilots,
                **training_parameter(link),
            ).gives({"realized": "ms realized", "feedback": "training feedback"})
        combiner.takes({"weights": "ms weights"})

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        if not ((sent := found.get("sent_vectors")) and sent["data"]):
            return {}
        share = sent["data"] / (sent["data"] + sent["pilots"] + sent["training"])
        rates = {key: so_far[key] for key in ("sum_rate", "sum_rate_measured")}
        net = {f"{key}_net": None if rate is None else share * rate for key, rate in rates.items()}
        return net | {"pilot_vectors": sent["pilots"]}

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        if (net := figures["sum_rate_measured_net"]) is not None:
            parts = ["training"] * bool(figures["training_vectors"])
            parts += ["pilots"] * bool(figures["pilot_vectors"])
            parts += ["synchronization"] * ("found_bursts" in figures)
            if (overhead := figures.get("overhead")) is not None:
                parts.append(f"the prefix ({overhead:.1%})")
            spent = " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
            gross = figures["sum_rate_measured"]
            yield f"Measured sum rate: {gross:.2f} gross, {net:.2f} net of {spent}."


def receiver_tuning(link: Link) -> dict[str, Any]:
    """Where a receiver finds the pilots, and what its tracker expects of the oscillators.

    It is tuned for its parts' data sheet, and knows neither an offset's sign nor its true size.
    """
    if link.real and link.parts.ideal:  # There is no data sheet, so the block's defaults hold.
        return _layout(link)
    chains = link.parts.bs.chains, link.parts.ms.chains
    radians = 2 * math.pi / link.parts.sample_rate_hz
    return _layout(link) | {
        "phase_noise": radians * sum(each.linewidth_hz for each in chains),
        "carrier_offset": radians * sum(abs(each.carrier_offset_hz) for each in chains),
    }


def _layout(link: Link) -> dict[str, Any]:
    return {"spacing": link.keys(PilotKeys).pilot_spacing, "guard": link.parts.settling_vectors}
