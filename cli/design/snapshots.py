"""The work of ``hybd design``: a design for each snapshot of a file, and its report."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ... import mimo
from ...blocks.control.views import view_of_matrices
from ...flowgraphs import Flowgraph
from ...flowgraphs.key_warnings import warn_of_keys
from ...flowgraphs.link.formula import Formula
from ...flowgraphs.link.stages.propagation import warn_if_weak
from ...flowgraphs.sweeps.estimates import mean_estimate
from ...flowgraphs.sweeps.points import in_batches
from ...mimo.channels.scaling import unit_power_scale
from ...mimo.files import ChannelFile, write_design
from ...runtime.stream.frames import Array
from ..reports.progress_bar import progress_bar
from ..reports.run_report import count
from ..reports.terminal import print_table, say
from .file_link import FileLink

_NOTABLE_ISI = 1e-3


@dataclass(frozen=True)
class Designed:
    """``rates`` and ``active``, the number of streams with power, are ``(snapshots, users)``."""

    link: FileLink
    rates: Array
    active: Array
    design: mimo.Design | None

    @property
    def flowgraph(self) -> Flowgraph:
        return self.link.flowgraph

    def summary(self) -> dict[str, Any]:
        link = self.flowgraph.settings.link
        ms_chains, bs_chains = self.flowgraph.settings.chains()
        phase_bits, ms_phase_bits = self._bits()
        return {
            **mean_estimate("sum_rate", self.rates.sum(axis=1)),
            "sum_rates": self.rates.sum(axis=1),
            "user_rates": self.rates.mean(axis=0),
            "snapshots": len(self.rates),
            **link.model_dump(
                include={"users", "streams", "bs_antennas", "ms_antennas", "scheme", "snr_db"}
            ),
            "bs_chains": bs_chains,
            "ms_chains": ms_chains,
            "phase_bits": phase_bits,
            "ms_phase_bits": ms_phase_bits,
            "subcarriers": self.link.frequencies,
            "channel_file": self.link.file.summary(),
        }

    def write(self, path: Path) -> None:
        """One channel's weights have no axis of snapshots."""
        assert self.design
        link = self.flowgraph.settings.link
        kept = 0 if len(self.rates) == 1 else slice(None)
        phase_bits, ms_phase_bits = self._bits()
        offsets = self.link.offsets_hz
        band: dict[str, Any] = {} if offsets is None else {"offsets_hz": offsets}
        write_design(
            path,
            self.design[kept],
            phase_bits=phase_bits,
            ms_phase_bits=ms_phase_bits,
            scheme=link.scheme,
            snr_db=link.snr_db,
            user_rates=self.rates[kept],
            sum_rate=self.rates[kept].sum(axis=-1),
            **band,
        )

    def print(self) -> None:
        link, summary = self.flowgraph.settings.link, self.summary()
        say(summary["channel_file"]["description"], "bold")
        ends = [f"{bits}-bit" if bits else "continuous" for bits in self._bits()]
        hardware = f"{summary['bs_chains']} BS chains, {' and '.join(dict.fromkeys(ends))} phases"
        if mimo.schemes.scheme_info(link.scheme).digital:
            hardware = "full digital"
        streams = count(link.streams, "stream")
        say(f"{link.scheme}, {streams} a user, {hardware}, SNR {link.snr_db:g} dB")
        say(f"{self.link.describe_band()}\n" if self.link.is_wideband else "")
        rates, active = self.rates.mean(axis=0), self.active.mean(axis=0)
        print_table(
            ["user", "rate", "streams on"],
            ([str(k), f"{rates[k]:#.5g}", f"{active[k]:.3g}"] for k in range(link.users)),
            ["all", f"{rates.sum():#.5g}", f"{active.sum():.3g}"],
        )
        over = ["the band"] * self.link.is_wideband + ["the snapshots"] * (len(self.rates) > 1)
        means = f", as means over {' and '.join(over)}" if over else ""
        say(f"\nRates are in bit/s/Hz{means}.")

    def _bits(self) -> tuple[int, int]:
        settings = self.flowgraph.settings
        if mimo.schemes.scheme_info(settings.link.scheme).digital:
            return 0, 0
        bits, ms_bits = settings.hardware.phase_bits, settings.hardware.ms_phase_bits
        return bits, bits if ms_bits is None else ms_bits


def design_snapshots(link: FileLink, *, keep_weights: bool) -> Designed:
    """Design each snapshot as a run of the flowgraph would."""
    settings, formula = link.flowgraph.settings, Formula(link.flowgraph.graph())
    warn_of_keys([link.flowgraph])
    warn_if_weak(formula.source, settings.link.snr_db)
    snapshots = link.file.shape[0]
    rates, active, designs = [], [], []
    late = 0.0
    # The matrices are small, and more BLAS threads only slow them down.
    with threadpool_limits(1), progress_bar("design") as update:
        for draws in in_batches(snapshots, 1 if link.is_wideband else formula.batch_size):
            if link.own_subcarriers:
                design, own_rates = _on_own_subcarriers(link.file, formula, draws[0])
            else:
                channel = formula.channels(draws)
                (outcome,) = formula.outcomes(channel, draws)
                late += sum(formula.late_shares(channel)) / snapshots
                design, own_rates = outcome.decision.design, outcome.rates
            rates.append(own_rates)
            active.append(design.active.sum(axis=-1).mean(axis=1))
            if keep_weights:
                designs.append(design if link.is_wideband else design.at(0))
            update(draws.stop, snapshots)
    if link.grid and late > _NOTABLE_ISI:
        warnings.warn(
            f"paths beyond the prefix of {1e9 * link.grid.prefix_seconds:,.0f} ns turn {late:.1%} "
            "of the power into ISI, which these rates leave out; hybd run wideband measures it",
            stacklevel=1,
        )
    digital = mimo.schemes.scheme_info(settings.link.scheme).digital
    joined = _joined(designs, digital) if designs else None
    return Designed(link, np.concatenate(rates), np.concatenate(active), joined)


def _on_own_subcarriers(
    file: ChannelFile, formula: Formula, draw: int
) -> tuple[mimo.WidebandDesign, Array]:
    """The design for one snapshot of a frequency response or of taps, and its users' mean rates."""
    response, policy = file.channel[draw], formula.policy
    if isinstance(response, mimo.TapChannel):
        assert file.offsets_hz is not None
        response = response.response(file.offsets_hz)
    power = np.mean(np.abs(response) ** 2, axis=(0, 2, 3))
    response = response * unit_power_scale(power, formula.source.normalize)[:, None, None]
    known = policy.estimate(
        view_of_matrices(response, policy.grid), formula.estimation_keys([draw])
    )
    ((design, _),) = policy.aim(known, [policy.snr_db])
    return design, mimo.user_rates(response[None], design, policy.snr_db).mean(axis=1)


def _joined(designs: list[mimo.Design], digital: bool) -> mimo.Design:
    def join(parts: tuple[Array, ...], is_identity: bool) -> Array:
        if is_identity:  # whose copies would outweigh all the rest
            return np.broadcast_to(parts[0][0], (sum(map(len, parts)), *parts[0].shape[1:]))
        return np.concatenate(parts)

    stages = zip(*(design.matrices for design in designs), strict=True)
    return type(designs[0])(*map(join, stages, (digital, False, digital, False)))
