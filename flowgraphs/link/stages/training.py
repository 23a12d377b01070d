"""Learning the channel over the air."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from pydantic import Field

from ....blocks.parameter_types import Count
from ....blocks.roles import Cast
from ....blocks.station.bursts import PULSE_GUARD
from ....mimo.estimation.band_plan import BandTrainingPlan
from ....mimo.estimation.plan import TrainingPlan
from ....mimo.schemes import scheme_info
from ....mimo.schemes.redesigning import has_baseband_stage
from ....runtime import GraphError
from ....runtime.authoring.validation import Settings
from ..description import Link
from ..stage import Figures, Measure, Stage


class TrainingKeys(Settings):
    training_vectors: Count | None = Field(
        None,
        description="The largest number of vectors that training may take in an epoch. The "
        "default is 9 for each BS antenna. With [ofdm] it counts resource elements, "
        "and the default allows two sweeps.",
    )
    estimator: Literal["sparse", "least-squares"] = Field(
        "sparse",
        description='"sparse" trains only the strongest MS beams and BS angles. "least-squares" '
        "trains all of them alike.",
    )


class Training(Stage):
    """Settles ``link.training``. The controller, the source and the pilots then carry it out."""

    keys = {"link": TrainingKeys}
    measures = (
        Measure(
            "missed_training_bursts",
            "missed in training",
            "g",
            "Missed bursts of training",
            needs='link.csi = "trained" and [sync]',
        ),
    )

    @classmethod
    def resolve(cls, link: Link) -> Link | None:
        keys, shared, grid = link.keys(TrainingKeys), link.settings.link, link.grid
        if shared.csi != "trained":
            return None
        if scheme_info(link.scheme).needs_paths:
            raise GraphError(
                f'link.scheme = "{link.scheme}" needs the true paths, which no pilot tells, so it '
                'needs link.csi = "perfect"; all other built-in schemes can be trained'
            )
        if shared.estimation_error_db is not None:
            raise GraphError(
                'link.estimation_error_db is for link.csi = "perfect": it stands in for the '
                "error that training really makes"
            )
        codebook = link.ms_antennas if shared.codebook == "dft-2d" else link.ms_size
        guard = 0 if grid else link.parts.settling_vectors + PULSE_GUARD * link.synchronizes
        kind = partial(BandTrainingPlan, subcarriers=grid.subcarriers) if grid else TrainingPlan
        try:
            plan = kind(
                *(link.bs_size, link.bs_chains, codebook, link.ms_chains),
                *(keys.training_vectors, keys.estimator, link.connectivity),
                *(guard, link.digital, link.synchronizes),
            )
        except ValueError as error:
            raise GraphError(f"link.{error}") from None
        return replace(link, training=plan)

    def heading(self, cast: Cast) -> dict[str, str]:
        return {"csi": "trained CSI"}

    def review(self, figures: Figures) -> Iterable[str]:
        if missed := figures.get("missed_training_bursts"):
            due = figures.get("training_bursts")
            of = f"of {due:,} bursts of training" if due else "bursts of training in a run"
            yield (
                f"the MSs missed {missed:,.10g} {of}, "
                "and had no beams in those epochs; a longer sync.preamble is found at a lower SNR"
            )
        if not (self.link.digital or has_baseband_stage(self.link.scheme)):
            yield (
                f'link.scheme = "{self.link.scheme}" is registered without baseband=. Unless its '
                "baseband stage is BD, that stage rests on the sweep's estimate alone, whereas the "
                "built-in schemes use the more exact channel that is measured through their beams"
            )

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        users = [each for key, each in found.items() if re.fullmatch(r"training\d+", key)]
        return {key: sum(user[key] for user in users) for key in users[0]} if users else {}

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        if not figures.get("training_vectors"):
            return
        line = f"Training takes {figures['training_vectors']:,} vectors an epoch."
        sweep, equivalent = figures["sweep_error_db"], figures["estimation_error_db"]
        if sweep is not None and equivalent is not None:
            line += (
                f" Estimation error: {sweep:.1f} dB from the sweep, "
                f"{equivalent:.1f} dB in the equivalent channel."
            )
            if sweep > -3:
                line += " A larger link.training_vectors lowers it, unless it comes from ageing."
        elif equivalent is not None:
            line += f" Estimation error: {equivalent:.1f} dB."
        yield line
