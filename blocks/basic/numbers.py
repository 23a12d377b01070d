"""Numbers as the everyday blocks take them: complex ones, lists of them, and frequencies in Hz."""

import cmath
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from ...runtime import Block

_LARGEST = float(np.finfo(np.float32).max)


def _complex(value: Any) -> complex:
    """TOML has no complex numbers, so text such as "1-2j" or "1 - 2i" stands for one."""
    if isinstance(value, str):
        value = "".join(value.split()).replace("i", "j").replace("−", "-")
    try:
        number = complex(value)
    except (TypeError, ValueError, OverflowError):
        number = cmath.nan
    if isinstance(value, bool) or not abs(number) <= _LARGEST:
        raise ValueError('should be a finite number, or text such as "1-2j" for a complex one')
    return number


Complex = Annotated[complex, BeforeValidator(_complex)]
#: Lets a parameter that is a list take an array.
FromArray = BeforeValidator(lambda v: v.tolist() if isinstance(v, np.ndarray | np.generic) else v)


def input_rate(block: Block, key: str) -> float:
    """The sample rate that a block needs to understand its parameter ``key``."""
    rate = block.formats["in"].sample_rate
    if rate is None:
        raise ValueError(
            f"{block.name}.{key} is in Hz, but its input has no sample rate; "
            "set sample_rate on the stream's source"
        )
    return rate


def check_in_band(key: str, frequency: float, sample_rate: float) -> None:
    if abs(frequency) > sample_rate / 2:
        raise ValueError(
            f"{key} = {frequency:g} Hz would alias: at {sample_rate:g} samples a second, "
            f"it should be within ±{sample_rate / 2:g} Hz of the carrier"
        )
