"""The values of a swept key, written as ``-40:0:5`` or ``hybd,bd``."""

import re
import tomllib
from decimal import Decimal
from typing import Any

MAX_POINTS = 10_000

_NUMERIC = re.compile(r"[-+\d.eE\s]*(:[-+\d.eE\s]*)+")


def parse_values(key: str, text: str) -> list[Any]:
    """Items between commas: TOML values, bare words, or ranges ``start:stop[:step]``.

    A range includes its stop, and holds integers if it is written with integers.
    """
    values: list[Any] = []
    for item in _items(text.replace("−", "-")):
        if not item:
            raise ValueError(f"{key}={text} has an empty value; write, say, -40:0:5 or hybd,bd")
        values += _range(key, item) if _NUMERIC.fullmatch(item) else [_value(item)]
    return values


def _items(text: str) -> list[str]:
    items, depth = [""], 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.DOTALL):
        depth += (token == "[") - (token == "]")
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]


def _value(item: str) -> Any:
    try:
        value = tomllib.loads(f"value = {item}")["value"]
    except tomllib.TOMLDecodeError:
        return item
    return value if isinstance(value, int | float | str | list) else item


def _range(key: str, item: str) -> list[Any]:
    words = item.split(":")
    try:
        # Decimal steps land on the stop exactly, where 0.1 in binary would not.
        start, stop, step = map(Decimal, words if len(words) != 2 else [*words, "1"])
        span = stop - start
    except (ArithmeticError, ValueError):
        raise ValueError(f"{key}={item} is not a range start:stop:step, such as -40:0:5") from None
    if step == 0 or (span and (span < 0) != (step < 0)):
        raise ValueError(
            f"{key}={item} never gets from {start} to {stop} in steps of {step}; "
            "a range is start:stop:step"
        )
    if abs(span) / MAX_POINTS >= step.copy_abs():
        raise ValueError(f"{key}={item} has more than the {MAX_POINTS:,} points of one sweep")
    count = int(span / step) + 1
    if count == 1 and start != stop:
        raise ValueError(
            f"{key}={item} steps over its stop at once; a range is start:stop:step, "
            f"so MATLAB's would be written {start}:{step}:{stop}"
        )
    kind = float if re.search(r"[.eE]", item) else int
    return [kind(start + index * step) for index in range(count)]
