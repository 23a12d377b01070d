"""The resource grid, as a parameter of a block."""

from dataclasses import fields
from functools import cached_property
from typing import Annotated, Any

from pydantic import AfterValidator

from ..phy import ResourceGrid
from ..runtime import Block, param


def _checked(table: dict[str, Any]) -> dict[str, Any]:
    names = [field.name for field in fields(ResourceGrid)]
    for key, value in table.items():
        if key not in names:
            raise ValueError(f"{key} is not one of {', '.join(names)}")
        if key == "long_prefix":
            fits, wanted = type(value) is bool, "true or false"
        elif key == "pilot_places":
            fits = isinstance(value, list | tuple) and all(type(each) is int for each in value)
            wanted = "a list of whole numbers"
        else:
            fits, wanted = type(value) is int, "a whole number"
        if not fits:
            raise ValueError(f"{key} should be {wanted}, but it is {value!r}")
    ResourceGrid(**table)
    return table


#: Plain data, so that a worker, a file and a recording can each hold it.
GridTable = Annotated[dict[str, Any], AfterValidator(_checked)]


class OnGrid(Block):
    """A block that works on a single carrier, or with ``ofdm`` on the slots of a resource grid."""

    ofdm: GridTable | None = param(
        "The OFDM grid, as a table of the fields of `phy.ResourceGrid`. Without it, there is a "
        "single carrier.",
        default=None,
    )

    @cached_property
    def grid(self) -> ResourceGrid | None:
        return None if self.ofdm is None else ResourceGrid(**self.ofdm)

    @property
    def has_grid(self) -> bool:
        return self.ofdm is not None

    # Ports name these, since they cannot reach into the grid. Each is None without one.

    @property
    def data_elements(self) -> int | None:
        return self.grid.data_elements if self.grid else None

    @property
    def slot_elements(self) -> int | None:
        return self.grid.slot_elements if self.grid else None

    @property
    def symbol_samples(self) -> int | None:
        return self.grid.symbol_samples if self.grid else None

    @property
    def data_rate_hz(self) -> float | None:
        """Data elements in a second of the air's time."""
        return self.grid.data_elements / self.grid.slot_seconds if self.grid else None


class NeedsGrid(OnGrid):
    """A block that always has a grid."""

    ofdm: GridTable = param(
        "The OFDM grid, as a table of the fields of `phy.ResourceGrid`.", default={}
    )

    grid: ResourceGrid
