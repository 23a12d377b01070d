"""SigMF's sample formats, and conversion between them and NumPy arrays."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_NAME = re.compile(r"([cr])(f16|f32|f64|[iu]32|[iu]16|[iu]8)(?:_([lb])e)?")


@dataclass(frozen=True)
class Datatype:
    """A ``core:datatype``: real or complex samples made of ``component`` numbers."""

    is_complex: bool
    component: np.dtype[Any]

    @classmethod
    def parse(cls, name: str) -> "Datatype":
        """The format of this name; little-endian where the name gives no byte order."""
        match = _NAME.fullmatch(name.strip().lower())
        if not match:
            raise ValueError(
                f"core:datatype = {name!r} is not a SigMF datatype, such as cf32_le, ri16_be or cu8"
            )
        kind, number, order = match.groups()
        code = f"{'>' if order == 'b' else '<'}{number[0]}{int(number[1:]) // 8}"
        return cls(kind == "c", np.dtype(code))

    @classmethod
    def holding(cls, dtype: DTypeLike) -> "Datatype":
        """The little-endian format that holds arrays of ``dtype`` exactly."""
        dtype = np.dtype(dtype)
        name = (
            f"cf{4 * dtype.itemsize}" if dtype.kind == "c" else f"r{dtype.kind}{8 * dtype.itemsize}"
        )
        if not _NAME.fullmatch(name) or not cls.parse(name).is_standard:
            raise ValueError(f"SigMF has no datatype for {dtype} samples")
        return cls.parse(name)

    def __str__(self) -> str:
        order = {"<": "_le", ">": "_be", "|": ""}[self.component.str[0]]
        kind = "c" if self.is_complex else "r"
        return f"{kind}{self.component.kind}{8 * self.component.itemsize}{order}"

    @property
    def size(self) -> int:
        """Bytes in one sample of one channel."""
        return self.component.itemsize * (1 + self.is_complex)

    @property
    def is_integer(self) -> bool:
        return self.component.kind != "f"

    @property
    def is_standard(self) -> bool:
        """False for half precision, which public data sets use, but the specification lacks."""
        return self.is_integer or self.component.itemsize > 2

    def to_float(self, components: NDArray[Any], full_scale: float = 1.0) -> NDArray[Any]:
        """Samples from stored components, whose last axis has I and Q in turn if complex.

        Integers are centred and mapped to ±``full_scale``. The result is single precision
        unless that would lose bits (f64, i32 and u32).
        """
        values = components.astype(np.result_type(self.component, np.float32), copy=False)
        if self.is_integer:
            half_range = 2.0 ** (8 * self.component.itemsize - 1)
            if self.component.kind == "u":
                values -= half_range
            values *= full_scale / half_range
        return values.view(np.result_type(values, np.complex64)) if self.is_complex else values


def to_ci16(samples: NDArray[Any], full_scale: float) -> tuple[NDArray[np.int16], int]:
    """Round complex ``(n, channels)`` samples to ``(n, channels, 2)`` codes.

    Also returns how many samples had I or Q beyond ±``full_scale``, or not a number.
    """
    parts = samples.view(samples.real.dtype).reshape(*samples.shape, 2)
    with np.errstate(over="ignore"):
        codes = np.rint(parts * (32768 / full_scale))
    clipped = 0
    if not (codes.min(initial=0) >= -32768 and codes.max(initial=0) <= 32767):
        inside = (codes >= -32768) & (codes <= 32767)
        clipped = samples.size - int(np.count_nonzero(inside[..., 0] & inside[..., 1]))
        codes = np.nan_to_num(codes.clip(-32768, 32767))
    return codes.astype("<i2"), clipped
