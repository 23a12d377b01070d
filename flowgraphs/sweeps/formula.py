"""Rates by formula. Points share their channel draws, and all work that is free of the SNR."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ... import mimo
from ...runtime.stream.frames import Array
from ..link.formula import Formula
from .estimates import mean_estimate
from .points import Point, in_batches
from .schedule import Row

DEFAULT_DRAWS = 100
MEASURES = ("sum_rate", "active_streams")


@dataclass
class _Case:
    """One way to design the link, and the SNRs at which it is wanted."""

    formula: Formula
    closed_form: bool
    snrs: list[float] = field(default_factory=list)
    points: list[int] = field(default_factory=list)

    def measure(self, channel: Any, draws: range) -> Iterator[tuple[Array, Array]]:
        """Each draw's sum rate and number of streams that are on, for each SNR."""
        if self.closed_form:
            unknown = np.full(len(draws), None)
            return ((mimo.rates.single_path_rate(channel.matrix, s), unknown) for s in self.snrs)
        outcomes = self.formula.outcomes(channel, draws, self.snrs)
        return (
            (rates.sum(-1), decision.load.active.mean(1).sum(-1)) for decision, rates in outcomes
        )


class FormulaJob:
    """All points that have the same channels.

    An outcome is ``[measure][point][draw]``, and under ``late`` its draws' summed share of ISI.
    """

    def __init__(self, points: dict[int, Point], draws: int | None) -> None:
        self._drawing = Formula(next(iter(points.values())).flowgraph.graph())
        cases: dict[str, _Case] = {}
        for number, point in points.items():
            settings = point.flowgraph.settings
            key = repr((settings.model_dump(exclude={"link": {"snr_db"}}), point.closed_form))
            if key not in cases:
                cases[key] = _Case(Formula(point.flowgraph.graph()), point.closed_form)
            cases[key].snrs.append(settings.link.snr_db)
            cases[key].points.append(number)
        self._cases = list(cases.values())
        self._paths = any(case.formula.source.send_paths for case in self._cases)
        self.batches = in_batches(self._count(draws), self._drawing.batch_size)

    def _count(self, draws: int | None) -> int:
        source = self._drawing.source
        if source.model != "file":
            return draws or DEFAULT_DRAWS
        stored = len(source.snapshots())
        if any(case.formula.policy.estimation_error_db is not None for case in self._cases):
            # Each pass over the file has new errors, and whole passes weigh its snapshots alike.
            wanted = draws or max(stored, DEFAULT_DRAWS)
            return wanted if wanted < stored else wanted + -wanted % stored
        if draws and draws > stored:
            warnings.warn(
                f"{source.file} has {stored} snapshot{'s' * (stored > 1)}, so the sweep "
                f"takes as many draws and not {draws}",
                stacklevel=1,
            )
        return min(draws or stored, stored)

    def task(self, draws: range) -> Callable[[], Any]:
        if self._drawing.source.model != "file":
            return partial(_draw_and_measure, self._drawing, self._paths, draws, self._cases)
        # The snapshots travel with the task, so a cluster's workers do not need the file.
        return partial(_measure, self._drawing.channels(draws), draws, self._cases)

    def enough(self, outcomes: Sequence[Any]) -> bool:
        return False

    def figures(self, outcomes: Sequence[Any]) -> dict[int, Row]:
        rows: dict[int, Row] = {number: {} for case in self._cases for number in case.points}
        for key in MEASURES:
            columns = np.hstack([_column(outcome, key) for outcome in outcomes])
            for row, samples in zip(rows.values(), columns, strict=True):
                row |= mean_estimate(key, samples)
        shared: Row = {"draws": columns.shape[1]}
        if late := sum(each.get("late", 0) for each in outcomes if isinstance(each, dict)):
            shared = mean_estimate("isi_db", [10 * math.log10(late / columns.shape[1])]) | shared
        return {number: row | shared for number, row in rows.items()}


def by_formula(outcome: Any) -> bool:
    """Whether a journal's outcome is one of a `FormulaJob`."""
    return isinstance(outcome, list) or isinstance(outcome.get("sum_rate"), list)


def _column(outcome: Any, key: str) -> Array:
    if isinstance(outcome, list):  # A journal of release 0.1 has only the rates.
        return np.array(outcome) * (1 if key == "sum_rate" else np.nan)
    return np.array(outcome[key], float)


def _draw_and_measure(drawing: Formula, paths: bool, draws: range, cases: list[_Case]) -> Any:
    return _measure(drawing.channels(draws, paths), draws, cases)


def _measure(channel: Any, draws: range, cases: list[_Case]) -> Any:
    points = [each for case in cases for each in case.measure(channel, draws)]
    outcome = {key: [point[at].tolist() for point in points] for at, key in enumerate(MEASURES)}
    return outcome | {"late": sum(cases[0].formula.late_shares(channel))}
