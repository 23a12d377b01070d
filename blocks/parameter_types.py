"""Types of parameters that several blocks, and the flowgraph file, have in common."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ..mimo.arrays import grid


def _array_size(size: Any) -> Any:
    sides = size if isinstance(size, list | tuple) else [size]
    if any(type(side) is bool for side in sides) or isinstance(size, str | dict):
        raise ValueError("should be a number of antennas, or [rows, columns]")
    grid(size)
    return size


ArraySize = Annotated[int | tuple[int, int], BeforeValidator(_array_size)]
Count = Annotated[int, Field(ge=1)]
Decibels = Annotated[float, Field(ge=-200, le=200)]
Delay = Annotated[int, Field(ge=0, le=100)]
Doppler = Annotated[float, Field(ge=0, le=1e6)]
PhaseBits = Annotated[int, Field(ge=0, le=32)]
Weights = list[Annotated[float, Field(ge=0)]]

Modulation = Literal["bpsk", "qpsk", "16qam", "64qam", "256qam", "gaussian", "adaptive"]
ChannelModel = Literal["rayleigh", "mmwave", "single-path", "file"]
Normalization = Literal["none", "mean", "per-user"]
Connectivity = Literal["full", "subarray"]
PowerAllocation = Literal["scheme", "equal"]
Codebook = Literal["dft", "dft-2d"]
