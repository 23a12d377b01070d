"""Error rates, and rates on real hardware: each batch is a run of the flowgraph itself.

A batch's seed follows from the flowgraph's and from its first draw, so all points see the same
channels, symbols and noise.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

from ...blocks.roles import Cast, Role
from ...mimo.files.channels import ReadingWarning
from ...runtime.authoring.block import random_key
from ..document import override
from ..flowgraph import Flowgraph
from ..link.plan import all_measures
from ..link.stage import ResultWarning
from ..link.stages.control import too_fresh
from ..running import FlowgraphRun
from .estimates import mean_estimate, ratio_estimate
from .formula import DEFAULT_DRAWS
from .points import Point, in_batches
from .schedule import Row

FEWEST_RUNS = 4
"""Errors gather on bad channels, so no count of them is believed before this many runs."""

_RUN_DRAWS = 10
# Where an epoch depends on earlier ones, a run's first few are not typical, so runs are longer.
_RUN_DRAWS_WITH_MEMORY = 100
# Many runs at once cannot share an address or an output, and each has one core.
_ALONE = {
    "nodes": None,
    "record": None,
    "run.control": None,
    "run.placement": "threads",
}


class StreamingJob:
    """One point. An outcome is the counts and rates of one run.

    A draw is an epoch of the standard link. For any other flowgraph, it is a whole run.
    """

    def __init__(
        self,
        number: int,
        point: Point,
        draws: int | None,
        errors: int | None,
        snapshots: int,
        fuse: bool = True,
    ) -> None:
        settings = point.flowgraph.settings
        if "air" in settings.model_fields_set:
            raise ValueError(
                "a sweep draws emulated channels, which [air] does not have; "
                "use `hybd run --json` for each setting"
            )
        self._number, self._errors, self._seed = number, errors, settings.run.seed
        overrides: dict[str, Any] = dict(_ALONE)
        if "fuse" not in settings.run.model_fields_set:
            overrides["run.fuse"] = fuse
        if settings.channel.file:
            overrides["channel.file"] = str(Path(settings.channel.file).absolute())
        if settings.has_link:
            overrides["hardware.compare_digital"] = False
        if settings.payload.output:
            overrides["payload.output"] = None
        self._frames_per_draw = 0
        count, size = draws or max(DEFAULT_DRAWS, snapshots), 1
        if settings.has_link and not settings.payload.file:
            self._frames_per_draw = settings.channel.coherence_frames or settings.run.frames
            overrides["channel.coherence_frames"] = self._frames_per_draw
            plan = point.flowgraph.plan()
            assert plan
            remembers = plan.link.fades or settings.link.feedback_delay
            longest = _RUN_DRAWS_WITH_MEMORY if remembers else _RUN_DRAWS
            settling = -(-plan.link.settling_frames // max(self._frames_per_draw, 1))
            count = draws or max(count, FEWEST_RUNS * settling)
            size = min(max(count // FEWEST_RUNS, 1), max(longest, settling))
            if size < settling:
                warnings.warn(
                    f"with {draws} draws, each run ends before its link adaptation, HARQ or "
                    f"scheduling has settled; "
                    f"{FEWEST_RUNS * settling} draws are enough",
                    ResultWarning,
                    stacklevel=1,
                )
            for warning in too_fresh(plan.link, size):
                more = f", and a sweep's runs have 1/{FEWEST_RUNS} of its draws, up to {longest}"
                warnings.warn(warning + more, ResultWarning, stacklevel=1)
            if snapshots:  # a run starts at the first of them, so it has to make whole passes
                size += -size % snapshots
                count += -count % snapshots if count > snapshots else 0
        if not (self._frames_per_draw or settings.run.frames or settings.payload.file):
            raise ValueError("run.frames = 0 never ends, so it cannot be swept; give it a length")
        flowgraph = point.flowgraph.set(overrides)
        if Cast(flowgraph.graph()).first(Role.SINK) is None:
            raise ValueError("the flowgraph has no rate_sink, so a sweep has nothing to measure")
        self._tables = flowgraph.to_dict()
        self.batches = in_batches(count, size)

    def task(self, draws: range) -> Callable[[], Any]:
        overrides = {"run.seed": random_key(self._seed, "sweep", draws.start) % 2**63}
        if self._frames_per_draw:
            overrides["run.frames"] = len(draws) * self._frames_per_draw
        return partial(_run, self._tables, overrides)

    def enough(self, outcomes: Sequence[Any]) -> bool:
        if not self._errors or len(outcomes) < FEWEST_RUNS:
            return False
        counted = (each.counts[0] for each in all_measures().values() if each.counts)
        errors = next(key for key in counted if key in outcomes[0])
        return bool(sum(outcome[errors] for outcome in outcomes) >= self._errors)

    def figures(self, outcomes: Sequence[Any]) -> dict[int, Row]:
        def column(key: str) -> list[Any]:
            return [outcome.get(key) for outcome in outcomes]

        draws = [len(batch) for batch in self.batches[: len(outcomes)]]
        row: Row = {}
        for key, measure in all_measures().items():
            if measure.counts and None not in (trials := column(measure.counts[1])):
                errors = column(measure.counts[0])
                row |= ratio_estimate(key, errors, trials)
                row |= dict(zip(measure.counts, (sum(errors), sum(trials)), strict=True))
            elif key == "sum_rate" or any(value is not None for value in column(key)):
                row |= mean_estimate(key, column(key), draws)
                if key == "isi_db" and row[key] is None:  # Some runs had no late paths.
                    shares = [10 ** (level / 10) if level else 0 for level in column(key)]
                    row[key] = 10 * math.log10(fmean(shares, draws))
                if measure.most and row[f"{key}_high"]:
                    row[f"{key}_high"] = min(row[f"{key}_high"], measure.most)
        return {self._number: row | {"draws": sum(draws)}}


def _run(tables: dict[str, Any], overrides: dict[str, int]) -> dict[str, Any]:
    # The sweep has said what there is to say of the channel, only once.
    warnings.filterwarnings("ignore", r".*set channel\.normalize")
    warnings.filterwarnings("ignore", category=ReadingWarning)
    with FlowgraphRun(Flowgraph(override(tables, overrides)), None, _in_sweep=True) as run:
        figures = run.wait().figures()
    keys = (key for each in all_measures().values() for key in (each.key, *(each.counts or ())))
    return {key: figures[key] for key in keys if figures.get(key) is not None}
