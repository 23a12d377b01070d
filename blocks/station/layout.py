"""Where pilots and training lie among the data, which the BS and every MS must agree on.

An epoch is the steps of training, if there is any, and then the data. On a single carrier a
preamble of pilots comes before the data of each epoch, or of each burst. On a grid, each slot has
pilot symbols. All pilots but those of training are precoded as the data are.
"""

from dataclasses import dataclass, fields
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any

from pydantic import AfterValidator, Field, TypeAdapter, ValidationError

from ...mimo.estimation.band_plan import BandTrainingPlan
from ...mimo.estimation.plan import TrainingPlan, orthogonal_pilots
from ...mimo.matrices import Complex
from ...phy import ResourceGrid
from ...phy.ofdm.pilots import Pilots
from ...phy.slot_format import Part, SlotFormat
from ...runtime import param
from ..on_grid import OnGrid
from ..parameter_types import Count

#: The ``step`` of a frame. Training's steps count up from its first.
DATA, PREAMBLE, FIRST_TRAINING = 0, 1, 2

Spacing = Annotated[int, Field(ge=0, le=1 << 20)]
Guard = Annotated[int, Field(ge=0, le=1 << 16)]

_PLAN = TypeAdapter(TrainingPlan)


@dataclass(frozen=True)
class Layout:
    """What a precoder sends beside the data of ``users`` × ``streams`` streams.

    Attributes:
        ms_chains: The chains on which each MS hears the pilots. More need a longer preamble.
        spacing: On a single carrier, the data vectors before each tracking pilot. 0 leaves only
            the preamble, and None no pilots at all.
        guard: The vectors before an epoch's preamble, in which the phase shifters settle.
        burst: The data vectors in each burst, if each has a preamble of its own.
    """

    users: int
    streams: int
    ms_chains: int = 1
    grid: ResourceGrid | None = None
    spacing: int | None = None
    guard: int = 0
    burst: int | None = None
    training: TrainingPlan | None = None

    def __post_init__(self) -> None:
        if self.grid and (self.spacing is not None or self.burst or self.guard):
            raise ValueError("spacing, guard and data are for a single carrier, not for ofdm")
        if self.training and not self.has_pilots:
            raise ValueError(
                "training needs pilots among the data too: set spacing, or in ofdm pilot_symbols"
            )

    @property
    def has_pilots(self) -> bool:
        if self.grid:
            return self.grid.data_elements < self.grid.slot_elements
        return self.spacing is not None or bool(self.burst)

    @cached_property
    def grid_pilots(self) -> Pilots | None:
        """The pilots of a grid that has any."""
        return (
            Pilots(self.grid, self.users, self.streams) if self.grid and self.has_pilots else None
        )

    @property
    def preamble_vectors(self) -> int:
        """Without the guard."""
        if self.grid or not self.has_pilots:
            return 0
        # An equalizer from n pilots loses about (streams of a user)/n + chains/n of the SINR.
        least = 128 if self.burst else 64
        return max(least, self.users * self.streams, least // 4 * self.ms_chains)

    @property
    def preamble(self) -> Complex:
        """``(vectors, all streams)``, orthogonal. The tracking pilots are its rows in turn."""
        return orthogonal_pilots(self.preamble_vectors, self.users * self.streams)

    @property
    def slot(self) -> tuple[int, int]:
        """The vectors of data and of pilots in the shortest run of them that repeats."""
        if grid := self.grid:
            return grid.data_elements, grid.slot_elements - grid.data_elements
        if self.burst:
            tracking = self.burst // self.spacing if self.spacing else 0
            return self.burst, self.guard + self.preamble_vectors + tracking
        return (self.spacing, 1) if self.spacing else (1, 0)

    @property
    def ratio(self) -> Fraction:
        """The vectors of a slot for each of its data vectors."""
        return Fraction(sum(self.slot), self.slot[0])

    @property
    def is_regular(self) -> bool:
        """Whether slots are all that is sent, and each is sent whole."""
        return not self.training and bool(self.grid or self.burst or not self.has_pilots)

    @property
    def format(self) -> SlotFormat:
        """What all this takes of the air's time."""
        data, pilots = self.slot
        trained = self.training.vectors if self.training else 0
        opening = 0 if self.burst else self.preamble_vectors and self.guard + self.preamble_vectors
        slot = [Part("data", data), Part("pilots", pilots)]
        lead = [Part("training", trained), Part("pilots", opening)]
        if grid := self.grid:
            slot.append(Part("guard", grid.bandwidth_hz * grid.slot_seconds - data - pilots))
            lead.append(Part("guard", trained * grid.prefix_samples / grid.size))
        return SlotFormat(
            tuple(part for part in slot if part.vectors),
            tuple(part for part in lead if part.vectors),
            whole=bool(self.grid or self.burst),
        )


def training_plan(table: dict[str, Any], grid: ResourceGrid | None = None) -> TrainingPlan:
    """The plan whose fields a block's parameter holds."""
    names = [field.name for field in fields(TrainingPlan)]
    for key in table.keys() - names:
        raise ValueError(f"training: {key} is not one of {', '.join(names)}")
    try:  # A budget that suits one waveform need not suit the other.
        plan = _PLAN.validate_python(table | {"budget": None} if grid else table)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        reason = error["msg"].removeprefix("Value error, ")
        raise ValueError(": ".join(["training", *map(str, error["loc"][:1]), reason])) from None
    if grid is None:
        return plan
    given = {name: getattr(plan, name) for name in names} | {"budget": table.get("budget")}
    return BandTrainingPlan(**given, subcarriers=grid.subcarriers)


def _checked(table: dict[str, Any]) -> dict[str, Any]:
    training_plan(table | {"budget": None})
    return table


#: Plain data, so that a worker, a file and a recording can each hold it.
Training = Annotated[dict[str, Any], AfterValidator(_checked)]


class Trains(OnGrid):
    """A block that takes part in training, if it has the parameter."""

    training: Training | None = param(
        "The schedule of training, as a table of the fields of a `TrainingPlan`. With `ofdm`, its "
        "lengths count resource elements.",
        default=None,
    )

    @cached_property
    def plan(self) -> TrainingPlan | None:
        return None if self.training is None else training_plan(self.training, self.grid)

    def check(self) -> None:
        super().check()
        _ = self.plan

    @property
    def data_steps(self) -> tuple[int, ...] | None:
        """An epoch's weights come only after its training, which cannot wait for them."""
        return (DATA, PREAMBLE) if self.training else None


class Piloted(OnGrid):
    """A block that sends or hears the pilots among the data, if there are any."""

    users: Count = param("The number of mobile stations (MSs) in the link.", default=1)
    streams: Count = param("The number of streams for each user.")
    spacing: Spacing | None = param(
        "On a single carrier, the length of the data between two tracking pilots. With 0, only a "
        "preamble is sent. Without it, there are no pilots at all.",
        default=None,
        unit="vectors",
    )
    guard: Guard = param(
        "How long to wait for the phase shifters to settle before a preamble.",
        default=0,
        unit="vectors",
    )
    data: Count | None = param(
        "On a single carrier, the length of the data in each burst. Each burst then has its own "
        "preamble, in place of one for the epoch.",
        default=None,
        unit="vectors",
    )

    def _layout_for(self, ms_chains: int, training: TrainingPlan | None = None) -> Layout:
        pilots = self.spacing, self.guard, self.data
        return Layout(self.users, self.streams, ms_chains, self.grid, *pilots, training)
