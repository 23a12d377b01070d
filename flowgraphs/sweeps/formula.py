"""Rates by formula. Points share their channel draws, and all work that is free of the SNR.

Draw n is the channel, and the estimate of it, that a run of the flowgraph has in epoch n.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import numpy as np

from ... import mimo
from ...blocks import ChannelSource, Controller
from ...mimo.arrays import antenna_count
from ...runtime.frames import Array
from ..flowgraph import Flowgraph
from ..settings import FlowgraphSettings
from .estimates import mean_estimate
from .points import Point, in_batches
from .schedule import Row

DEFAULT_DRAWS = 100

_BATCH_ENTRIES = 2**17
_BATCH_DRAWS = 10
_SNRS_AT_ONCE = 64


def enters_formula(key: str) -> bool:
    if key in ("link.modulation", "link.target_ber", "channel.coherence_frames"):
        return False
    return key == "run.seed" or key.startswith(("link.", "channel.", "hardware."))


def link_blocks(flowgraph: Flowgraph) -> tuple[ChannelSource, Controller]:
    """The blocks that know how a run draws and estimates its channels."""
    blocks = flowgraph.graph().blocks
    return cast(ChannelSource, blocks["channel_source"]), cast(Controller, blocks["controller"])


def batch_size(settings: FlowgraphSettings) -> int:
    """As many draws as are worth stacking. It depends on the sizes alone, as results must."""
    link = settings.link
    entries = link.users * antenna_count(link.ms_antennas) * antenna_count(link.bs_antennas)
    return max(1, min(_BATCH_ENTRIES // entries, _BATCH_DRAWS))


@dataclass
class _Case:
    """One way to design the link, and the SNRs at which it is wanted."""

    options: dict[str, Any]
    controller: Controller
    closed_form: bool
    snrs: list[float] = field(default_factory=list)
    points: list[int] = field(default_factory=list)


class FormulaJob:
    """All points that have the same channels. An outcome is their rates, ``[point][draw]``."""

    def __init__(self, points: dict[int, Point], draws: int | None) -> None:
        first = next(iter(points.values())).flowgraph
        self._seed = first.settings.run.seed
        self._source, _ = link_blocks(first)
        self._snapshots = self._source.snapshots() if self._source.model == "file" else None
        cases: dict[str, _Case] = {}
        for number, point in points.items():
            settings = point.flowgraph.settings
            options = settings.design_options()
            snr_db = options.pop("snr_db")
            key = repr((options, settings.link.estimation_error_db, point.closed_form))
            if key not in cases:
                cases[key] = _Case(options, link_blocks(point.flowgraph)[1], point.closed_form)
            cases[key].snrs.append(snr_db)
            cases[key].points.append(number)
        self._cases = list(cases.values())
        self.batches = in_batches(self._count(draws), batch_size(first.settings))

    def _count(self, draws: int | None) -> int:
        if self._snapshots is None:
            return draws or DEFAULT_DRAWS
        stored = len(self._snapshots)
        if any(case.controller.estimation_error_db is not None for case in self._cases):
            # Each pass over the file has new errors, and whole passes weigh its snapshots alike.
            wanted = draws or max(stored, DEFAULT_DRAWS)
            return wanted if wanted < stored else wanted + -wanted % stored
        if draws and draws > stored:
            warnings.warn(
                f"{self._source.file} has {stored} snapshot{'s' * (stored > 1)}, so the sweep "
                f"takes as many draws and not {draws}",
                stacklevel=1,
            )
        return min(draws or stored, stored)

    def task(self, draws: range) -> Callable[[], Any]:
        if self._snapshots is None:
            return partial(_drawn_rates, self._source, self._seed, draws, self._cases)
        # The snapshots travel with the task, so a cluster's workers do not need the file.
        stored = self._snapshots.take(draws, axis=0, mode="wrap")
        channel = mimo.Channel(mimo.channels.normalize(stored, self._source.normalize))
        return partial(_rates, channel, self._seed, draws, self._cases)

    def enough(self, outcomes: Sequence[Any]) -> bool:
        return False

    def figures(self, outcomes: Sequence[Any]) -> dict[int, Row]:
        numbers = [number for case in self._cases for number in case.points]
        return {
            number: {**mean_estimate("sum_rate", rates), "draws": len(rates)}
            for number, rates in zip(numbers, np.hstack(outcomes), strict=True)
        }


def _drawn_rates(
    source: ChannelSource, seed: int, draws: range, cases: list[_Case]
) -> list[list[float]]:
    drawn = [source.draw(seed, draw) for draw in draws]
    paths = None
    if any(mimo.schemes.scheme_info(case.options["scheme"]).needs_paths for case in cases):
        each = [channel.paths for channel in drawn if channel.paths]
        paths = mimo.Paths([path.bs for path in each], [path.ms for path in each])
    channel = mimo.Channel(np.stack([channel.matrix for channel in drawn]), paths)
    return _rates(channel, seed, draws, cases)


def _rates(channel: mimo.Channel, seed: int, draws: range, cases: list[_Case]) -> list[list[float]]:
    return [rates.tolist() for case in cases for rates in _case_rates(channel, seed, draws, case)]


def _case_rates(channel: mimo.Channel, seed: int, draws: range, case: _Case) -> Iterator[Array]:
    if case.closed_form:
        yield from (mimo.rates.single_path_rate(channel.matrix, snr) for snr in case.snrs)
        return
    known = estimates(case.controller, channel.matrix, seed, draws)
    for start in range(0, len(case.snrs), _SNRS_AT_ONCE):
        snrs = case.snrs[start : start + _SNRS_AT_ONCE]
        designs = mimo.design_over_snr(known, snr_db=snrs, paths=channel.paths, **case.options)
        for design, snr in zip(designs, snrs, strict=True):
            yield mimo.sum_rate(channel.matrix, design, snr)


def estimates(controller: Controller, channels: Array, seed: int, draws: range) -> Array:
    """What the controller knows of these draws' channels, ``(draws, users, ms, bs)``."""
    pairs = zip(channels, draws, strict=True)
    return np.stack([controller.estimate(channel, seed, draw) for channel, draw in pairs])
