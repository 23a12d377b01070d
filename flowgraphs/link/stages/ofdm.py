"""The digital stages of a wideband link: beamforming on the grid, and the waveform."""

from typing import Any

from ....blocks import (
    GridEqualizer,
    OfdmDemodulator,
    OfdmModulator,
    SubbandPrecoder,
    SubbandTrainingPrecoder,
)
from ..description import Link
from ..stage import Figures, Footprint, Stage
from ..wiring import Wiring
from .training import training_parameter


class Subbands(Stage):
    """Takes the place of `Baseband` and of `Pilots`: a precoder for each subband, and an
    equalizer for each subcarrier, whose SINRs are the topic ``element sinr``."""

    @classmethod
    def is_wanted(cls, link: Link) -> bool:
        return link.grid is not None

    @property
    def has_formula(self) -> bool:
        return not (self.link.grid and self.link.grid.pilot_symbols)

    def footprint(self) -> Footprint:
        link, grid = self.link, self.link.grid
        assert grid
        precoder = 8 * link.bs_chains * link.all_streams
        # A design sees the whole channel in each subband if it is digital, noisy or a user's.
        dense = (
            link.digital
            or link.scheme != "hybd"
            or link.settings.link.estimation_error_db is not None
        )
        channel = (
            16 * link.users * link.ms_size * link.bs_size * (6 * grid.subbands if dense else 64)
        )
        return Footprint(
            widths=[link.bs_chains, link.all_streams],
            message=precoder * grid.subbands,
            held=precoder * (grid.subcarriers + 16 * grid.subbands) + channel,
        )

    def transmit(self, wiring: Wiring) -> None:
        link = self.link
        wiring.in_line(
            "precoder",
            SubbandTrainingPrecoder if link.training else SubbandPrecoder,
            **link.on_grid,
            users=link.users,
            streams=link.streams,
            chains=link.bs_chains,
            **training_parameter(link),
        ).takes({"weights": "precoder weights"}).gives({"begin": "training begins"})

    def receive(self, wiring: Wiring) -> None:
        link = self.link
        equalizer = wiring.in_line(
            "equalizer{user}",
            GridEqualizer,
            **link.on_grid,
            users=link.users,
            streams=link.streams,
            chains=link.ms_chains,
        )
        equalizer.takes({"weights": "ms weights"})
        equalizer.gives({"realized": "ms baseband", "sinr": "element sinr"})


class Ofdm(Stage):
    """The IFFT and the cyclic prefix. What comes after it works on time samples."""

    @classmethod
    def is_wanted(cls, link: Link) -> bool:
        return link.grid is not None

    @property
    def has_formula(self) -> bool:
        return True

    def footprint(self) -> Footprint:
        link = self.link
        return Footprint(
            widths=[link.bs_chains * link.samples_per_vector, link.users * link.ms_chains]
        )

    def transmit(self, wiring: Wiring) -> None:
        link = self.link
        carrier_hz = 1e9 * link.settings.channel.carrier_ghz
        wiring.in_line(
            "ifft", OfdmModulator, **link.on_grid, carrier_hz=carrier_hz, burst=link.burst
        )

    def receive(self, wiring: Wiring) -> None:
        wiring.in_line("fft{user}", OfdmDemodulator, **self.link.on_grid)

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        """The net rates of `Pilots`, less the prefix too."""
        if "prefix_share" not in found or "sum_rate_net" not in so_far:
            return {}
        sent, kept = found["sent_vectors"], 1 - found["prefix_share"]
        nets = {key: so_far[key] for key in ("sum_rate_net", "sum_rate_measured_net")}
        overhead = 1 - kept * sent["data"] / (sent["data"] + sent["pilots"] + sent["training"])
        return {k: None if net is None else kept * net for k, net in nets.items()} | {
            "overhead": overhead
        }
