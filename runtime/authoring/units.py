"""Noticing a value that was given in another unit than its key's, such as seconds for ns."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple


class Quantity(NamedTuple):
    """What is known of the keys that hold one kind of value.

    Attributes:
        unit: As a message names it.
        others: The units that people use in its place, the likeliest first, each with the factor
            or the function that converts from it.
        usual: The magnitudes that make sense. 0 always does.
        telltale: Whether a value within them still looks like one in another unit.
    """

    unit: str
    others: Mapping[str, float | Callable[[float], float]]
    usual: tuple[float, float] = (0, math.inf)
    telltale: Callable[[float], bool] = lambda _: False

    def is_usual(self, value: float) -> bool:
        return not value or (
            self.usual[0] <= abs(value) <= self.usual[1] and not self.telltale(value)
        )


def _decibels(factor: int) -> Callable[[float], float]:
    return lambda ratio: factor * math.log10(ratio) if ratio > 0 else math.nan


def _is_round_in_degrees(value: float) -> bool:
    """Whether it has many digits, as π/4 has, but is a whole number of degrees if it is radians."""
    whole = round(degrees := math.degrees(value))
    return 0 < abs(whole) <= 360 and abs(degrees - whole) < 1e-3 and value != round(value, 3)


def _is_fraction(value: float) -> bool:
    return 0 < value < 1


_HERTZ = Quantity("Hz", {"MHz": 1e6, "kHz": 1e3})
_DEGREES = Quantity("degrees", {"radians": math.degrees}, telltale=_is_round_in_degrees)
_DECIBELS = Quantity("dB", {"a power ratio": _decibels(10)}, (0, 300))
_SECONDS = Quantity("seconds", {"ms": 1e-3, "µs": 1e-6}, (0, 3600))
_WATTS = Quantity("W", {"mW": 1e-3}, (0, 1e5))

# By how a key's name ends. The first that matches counts.
_QUANTITIES = {
    "_ns": Quantity("ns", {"seconds": 1e9, "µs": 1e3}, (0.5, 1e6)),
    "_ghz": Quantity("GHz", {"Hz": 1e-9, "MHz": 1e-3}, (0.1, 330)),
    "_mhz": Quantity("MHz", {"Hz": 1e-6, "kHz": 1e-3}, (1e-3, 1e4)),
    "_khz": Quantity("kHz", {"Hz": 1e-3, "MHz": 1e3}, (1, 1e4)),
    r"carrier(_hz)?|(record|sigmf_sink|gnuradio_source)\.frequency(_hz)?": Quantity(
        "Hz", {"GHz": 1e9, "MHz": 1e6}, (1e4, 3.3e11)
    ),
    "pll_bandwidth_hz": Quantity("Hz", {"kHz": 1e3, "MHz": 1e6}, (1e3, 1e10)),
    # A rate of 1 makes frequencies count in cycles a sample.
    "(sample_rate|bandwidth)(_hz)?": _HERTZ._replace(telltale=lambda rate: 1 != rate < 1e3),
    "_hz": _HERTZ,
    "_deg_per_s": _DEGREES._replace(unit="degrees a second"),
    "spread_deg": _DEGREES._replace(usual=(0.5, 360)),
    "_deg": _DEGREES,
    "estimation_error_db": _DECIBELS._replace(telltale=_is_fraction),
    "(dc_offset|coupling)_db": Quantity(
        "dB", {"an amplitude ratio": _decibels(20)}, telltale=_is_fraction
    ),
    "_db": _DECIBELS,
    "_kmh": Quantity("km/h", {}, (0, 3e4)),
    "_gb": Quantity("GB", {"bytes": 1e-9, "MB": 1e-3}, (0, 2047), lambda size: size < 1e-4),
    "slot_seconds": _SECONDS._replace(usual=(0, 0.1)),
    "_s|_seconds": _SECONDS,
    "transmit_w": _WATTS._replace(usual=(0, 499)),
    "_w": _WATTS,
    "_mw": Quantity("mW", {"W": 1e3}, (0.1, 1e5)),
    "_fj_per_step": Quantity("fJ", {"joules": 1e15, "pJ": 1e3}, (0.5, 1e6)),
    "_ppm": Quantity("ppm", {"a plain ratio": 1e6}, (1e-3, 1e6)),
    "_samples": Quantity("samples", {}, (1e-3, math.inf)),
}
_SUFFIXES = {"°": "deg", "km/h": "kmh"}


def quantity_of(key: str, unit: str = "") -> Quantity | None:
    """What a key holds, by its name, or else by the ``unit`` that a block's parameter declares."""
    names = [key, f"{key}_{_SUFFIXES.get(unit, unit.lower())}"] if unit else [key]
    for name in names:
        for ending, quantity in _QUANTITIES.items():
            if re.search(f"(?:{ending})$", name):
                return quantity
    return None


def unit_hint(key: str, value: Any, unit: str = "") -> str:
    """The end of a message about a value that seems to be in another unit, or else nothing."""
    quantity = quantity_of(key, unit)
    for each in value if isinstance(value, list | tuple) else [value]:
        is_number = isinstance(each, int | float) and abs(each) < 1e300
        if quantity and is_number and not quantity.is_usual(each):
            guesses = ", or ".join(_guesses(quantity, each))
            return f"it counts in {quantity.unit}" + f", so did you mean {guesses}?" * bool(guesses)
    return ""


def unit_doubt(key: str, value: Any, hint: str) -> str:
    """The warning about a value that has this `unit_hint`."""
    shown = f"{value:g}" if isinstance(value, float) else value
    return f"{key} = {shown} looks like a value in another unit; {hint}"


def _guesses(quantity: Quantity, value: float) -> Iterator[str]:
    for other, convert in quantity.others.items():
        meant = float(f"{convert(value) if callable(convert) else value * convert:.5g}")
        if quantity.is_usual(meant):
            yield f"{meant:g} ({value:g} {'as ' * other.startswith('a')}{other})"
