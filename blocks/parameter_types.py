"""Types of parameters that several blocks, and the flowgraph file, have in common."""

from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from ..mimo.arrays import grid
from ..mimo.channels import model_info
from ..mimo.schemes import scheme_info


def _array_size(size: Any) -> Any:
    sides = size if isinstance(size, list | tuple) else [size]
    if any(type(side) is bool for side in sides) or isinstance(size, str | dict):
        raise ValueError("should be a number of antennas, or [rows, columns]")
    grid(size)
    return size


def _scheme(name: str) -> str:
    """The name as the scheme spells it. One that is unknown is refused with the link's sizes."""
    with suppress(ValueError):
        return scheme_info(name).name
    return name


def _channel_model(name: str) -> str:
    return "file" if name.casefold() == "file" else model_info(name).name


ArraySize = Annotated[int | tuple[int, int], BeforeValidator(_array_size)]
Carrier = Annotated[float, Field(ge=0.1, le=1000)]
Count = Annotated[int, Field(ge=1)]
Decibels = Annotated[float, Field(ge=-200, le=200)]
Delay = Annotated[int, Field(ge=0, le=100)]
Doppler = Annotated[float, Field(ge=0, le=1e6)]
PhaseBits = Annotated[int, Field(ge=0, le=32)]
Weights = list[Annotated[float, Field(ge=0)]]

Modulation = Literal["bpsk", "qpsk", "16qam", "64qam", "256qam", "gaussian", "adaptive"]
Scheme = Annotated[str, AfterValidator(_scheme)]
ChannelModel = Annotated[str, AfterValidator(_channel_model)]
Normalization = Literal["none", "mean", "per-user"]
Connectivity = Literal["full", "subarray"]
PowerAllocation = Literal["water-filling", "equal"]
Codebook = Literal["dft", "dft-2d"]
# On a command line, 38.901 reads as a number.
Element = Annotated[Literal["isotropic", "38.901"], BeforeValidator(lambda name: str(name).lower())]
Polarization = Literal["single", "dual"]
Directions = Literal["sector", "table"]


def check_user(user: int, users: int) -> None:
    """Refuse the index of an MS that the link does not have."""
    if user >= users:
        raise ValueError(f"user = {user} needs users > {user}, not {users}")
