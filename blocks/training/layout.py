"""Where pilots lie in an epoch, which the BS and every MS must agree on.

An epoch is the steps of training, if there is any, then a preamble, then the data. The preamble
and the tracking pilots among the data are precoded as the data are.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Annotated, Any

from pydantic import AfterValidator, Field, TypeAdapter, ValidationError

from ...mimo.estimation.plan import TrainingPlan, orthogonal_pilots
from ...mimo.matrices import Complex

#: The ``step`` of a frame. Training's steps count up from its first.
DATA, PREAMBLE, FIRST_TRAINING = 0, 1, 2

Spacing = Annotated[int, Field(ge=0, le=1 << 20)]
Guard = Annotated[int, Field(ge=0, le=1 << 16)]

_PLAN = TypeAdapter(TrainingPlan)


def training_plan(table: dict[str, Any]) -> TrainingPlan:
    """The plan whose fields a block's parameter holds."""
    names = [field.name for field in fields(TrainingPlan)]
    for key in table.keys() - names:
        raise ValueError(f"training: {key} is not one of {', '.join(names)}")
    try:
        return _PLAN.validate_python(table)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        reason = error["msg"].removeprefix("Value error, ")
        raise ValueError(": ".join(["training", *map(str, error["loc"][:1]), reason])) from None


def _checked(table: dict[str, Any]) -> dict[str, Any]:
    training_plan(table)
    return table


#: Plain data, so that a worker, a file and a recording can each hold it.
Training = Annotated[dict[str, Any], AfterValidator(_checked)]


@dataclass(frozen=True)
class Preamble:
    """Orthogonal pilots for all ``streams`` of the link, heard on ``ms_chains`` by each MS."""

    streams: int
    ms_chains: int
    guard: int

    @cached_property
    def pilots(self) -> Complex:
        """``(vectors, streams)``, without the guard. Tracking pilots are its rows in turn."""
        return orthogonal_pilots(self.vectors - self.guard, self.streams)

    @property
    def vectors(self) -> int:
        # An equalizer from n pilots loses about (streams of a user)/n + chains/n of the SINR.
        return self.guard + max(64, self.streams, 16 * self.ms_chains)
