"""The work of ``hybd design``: a design for each snapshot of a file, and its report."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .. import mimo
from ..flowgraphs import Flowgraph, document
from ..flowgraphs.link.formula import Formula
from ..flowgraphs.link.stages.propagation import warn_if_weak
from ..flowgraphs.sweeps.estimates import mean_estimate
from ..flowgraphs.sweeps.points import in_batches
from ..mimo.arrays import antenna_count
from ..mimo.files import write_design
from ..mimo.weights import full_digital
from ..runtime.frames import Array
from .progress import progress_bar
from .run_report import count
from .terminal import print_table, say


def link_for(path: Path, overrides: dict[str, Any]) -> Flowgraph:
    """The link that the file's sizes and the user's keys describe."""
    for key in ("channel.file", "channel.model"):
        if key in overrides:
            raise ValueError(f"{key} cannot be set: the channel is {path}")
    tables = document.override({"link": {}}, {**overrides, "channel.file": str(path)})
    link = document.check(tables).link
    if "streams" not in link.model_fields_set:
        most = min(link.ms_chains or link.streams, antenna_count(link.ms_antennas), link.streams)
        tables["link"]["streams"] = most
    flowgraph = Flowgraph(tables)
    if not flowgraph.has_formula:
        raise ValueError(
            "a design assumes ideal hardware and a known channel; for devices or training, "
            f"use: hybd run downlink --set channel.file={path}"
        )
    return flowgraph


@dataclass(frozen=True)
class Designed:
    """``rates`` and ``active``, the number of streams with power, are ``(snapshots, users)``."""

    flowgraph: Flowgraph
    rates: Array
    active: Array
    design: mimo.Design | None
    reading: dict[str, Any]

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
            "channel_file": self.reading,
        }

    def write(self, path: Path) -> None:
        """One channel's weights have no axis of snapshots."""
        assert self.design
        link = self.flowgraph.settings.link
        kept = 0 if len(self.rates) == 1 else slice(None)
        phase_bits, ms_phase_bits = self._bits()
        write_design(
            path,
            self.design[kept],
            phase_bits=phase_bits,
            ms_phase_bits=ms_phase_bits,
            scheme=link.scheme,
            snr_db=link.snr_db,
            user_rates=self.rates[kept],
            sum_rate=self.rates[kept].sum(axis=-1),
        )

    def print(self) -> None:
        link, summary = self.flowgraph.settings.link, self.summary()
        say(self.reading["description"], "bold")
        ends = [f"{bits}-bit" if bits else "continuous" for bits in self._bits()]
        hardware = f"{summary['bs_chains']} BS chains, {' and '.join(dict.fromkeys(ends))} phases"
        if mimo.schemes.scheme_info(link.scheme).digital:
            hardware = "full digital"
        streams = count(link.streams, "stream")
        say(f"{link.scheme}, {streams} a user, {hardware}, SNR {link.snr_db:g} dB\n")
        rates, active = self.rates.mean(axis=0), self.active.mean(axis=0)
        print_table(
            ["user", "rate", "streams on"],
            ([str(k), f"{rates[k]:#.5g}", f"{active[k]:.3g}"] for k in range(link.users)),
            ["all", f"{rates.sum():#.5g}", f"{active.sum():.3g}"],
        )
        say(f"\nRates are in bit/s/Hz{', as means over the snapshots' * (len(self.rates) > 1)}.")

    def _bits(self) -> tuple[int, int]:
        settings = self.flowgraph.settings
        if mimo.schemes.scheme_info(settings.link.scheme).digital:
            return 0, 0
        bits, ms_bits = settings.hardware.phase_bits, settings.hardware.ms_phase_bits
        return bits, bits if ms_bits is None else ms_bits


def design_snapshots(flowgraph: Flowgraph, *, keep_weights: bool) -> Designed:
    """Design each snapshot as a run of the flowgraph would."""
    settings, formula = flowgraph.settings, Formula(flowgraph.graph())
    warn_if_weak(formula.source, settings.link.snr_db)
    file = flowgraph.channel_file()
    assert file
    snapshots = file.shape[0]
    rates, active, designs = [], [], []
    # The matrices are small, and more BLAS threads only slow them down.
    with threadpool_limits(1), progress_bar("design") as update:
        for draws in in_batches(snapshots, formula.batch_size):
            (outcome,) = formula.outcomes(formula.channels(draws), draws)
            rates.append(outcome.rates)
            active.append(outcome.decision.design.active.sum(axis=-1))
            if keep_weights:
                designs.append(outcome.decision.design)
            update(draws.stop, snapshots)
    digital = mimo.schemes.scheme_info(settings.link.scheme).digital
    joined = _joined(designs, digital) if designs else None
    return Designed(
        flowgraph, np.concatenate(rates), np.concatenate(active), joined, file.summary()
    )


def _joined(designs: list[mimo.Design], digital: bool) -> mimo.Design:
    parts = list(zip(*(design.matrices for design in designs), strict=True))
    if digital:  # whose identities would outweigh all the rest
        return full_digital(np.concatenate(parts[1]), np.concatenate(parts[3]))
    return mimo.Design(*map(np.concatenate, parts))
