"""Learning the channel over the air."""

from collections.abc import Iterable
from dataclasses import fields, replace
from functools import partial
from typing import Any, Literal

from pydantic import Field

from ....blocks.parameter_types import Count
from ....blocks.roles import Cast
from ....mimo.estimation.band_plan import BandTrainingPlan
from ....mimo.estimation.plan import TrainingPlan
from ....mimo.schemes import scheme_info
from ....mimo.schemes.redesigning import has_baseband_stage
from ....runtime import GraphError
from ....runtime.authoring.validation import Settings
from ..description import Link
from ..stage import Figures, Stage


class TrainingKeys(Settings):
    csi: Literal["perfect", "trained"] = Field(
        "perfect",
        description='With "perfect", the controller is given the channel. With "trained", it '
        "learns the channel from pilots.",
    )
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
    joins_frames = True

    @classmethod
    def is_wanted(cls, link: Link) -> bool:
        return link.keys(TrainingKeys).csi == "trained"

    @classmethod
    def resolve(cls, link: Link) -> Link:
        keys, shared, scheme = link.keys(TrainingKeys), link.settings.link, scheme_info(link.scheme)
        if scheme.digital or scheme.needs_paths:
            lack = "has no phase shifters to sweep" if scheme.digital else "needs the true paths"
            raise GraphError(
                f'link.scheme = "{link.scheme}" {lack}, so it needs link.csi = "perfect"; '
                "hybd, optimized, phased-zf and mo-altmin can be trained"
            )
        if shared.estimation_error_db is not None:
            raise GraphError('link.estimation_error_db is for link.csi = "perfect"')
        codebook = link.ms_antennas if shared.codebook == "dft-2d" else link.ms_size
        grid = link.grid
        kind = partial(BandTrainingPlan, subcarriers=grid.subcarriers) if grid else TrainingPlan
        try:
            plan = kind(
                *(link.bs_size, link.bs_chains, codebook, link.ms_chains),
                *(keys.training_vectors, keys.estimator, link.connectivity),
                0 if grid else link.parts.settling_vectors,
            )
        except ValueError as error:
            raise GraphError(f"link.{error}") from None
        return replace(link, training=plan)

    def heading(self, cast: Cast) -> dict[str, str]:
        return {"csi": "trained CSI"}

    def review(self, figures: Figures) -> Iterable[str]:
        if not has_baseband_stage(self.link.scheme):
            yield (
                f'link.scheme = "{self.link.scheme}" is registered without baseband=. Unless its '
                "baseband stage is BD, that stage rests on the sweep's estimate alone, whereas the "
                "built-in schemes use the more exact channel that is measured through their beams"
            )

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        sent = found.get("sent_vectors")
        return (
            {"training_vectors": sent["training"] // sent["epochs"]}
            if sent and sent["data"]
            else {}
        )

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        if not figures["training_vectors"]:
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
        yield line


def training_parameter(link: Link) -> dict[str, Any]:
    """The parameter ``training`` of a block that takes part, or nothing without training."""
    if link.training is None:
        return {}
    table = {field.name: getattr(link.training, field.name) for field in fields(TrainingPlan)}
    return {"training": {key: value for key, value in table.items() if value is not None}}
