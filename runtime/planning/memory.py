"""Refusing a graph that is too large, in the name of the keys that make it so.

No block has to say which keys those are. Each large number is set back in turn, and those that
shrink the estimate most are named.
"""

import math
import reprlib
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from ...system.memory import usable_memory
from ..authoring.block import Block
from ..authoring.parameters import declared
from ..errors import GraphError
from .footprints import Footprint, footprints
from .plan import Connection

Footprints = Mapping[str, Footprint]

_MOST_TRIED, _MOST_NAMED = 24, 3


class Sizes(NamedTuple):
    """The keys that may be to blame for a graph's size.

    Attributes:
        values: Each key that is set, under the name by which the user knows it.
        estimate: The footprints with some keys changed, where None stands for a key's default.
            It raises ValueError if the keys then do not fit together.
    """

    values: Mapping[str, Any]
    estimate: Callable[[Mapping[str, Any]], Footprints]


def total(found: Footprints) -> float:
    """The bytes of all blocks."""
    return sum(each.queued + each.held for each in found.values())


def check_total(
    found: Footprints, sizes: Callable[[], Sizes], most: float | None = None, limit: str = ""
) -> None:
    """Refuse more than ``most`` bytes, as the phrase ``limit`` says; by default, the machine's."""
    if most is None:
        most = usable_memory()
        limit = f"this machine allows {gigabytes(most)} GB"
    if (needed := total(found)) > most:
        name = max(found, key=lambda name: found[name].queued + found[name].held)
        amount = f"about {gigabytes(needed)}" if needed < 1e18 else "over 1,000,000,000"
        raise GraphError(
            f"{causes(sizes(), total)} needs {amount} GB of memory, but {limit}; "
            f"the block that takes the most is {name}"
        )


def gigabytes(size: float) -> str:
    """A number of bytes in GB, to three digits."""
    return f"{size / 1e9:.3g}" if size < 1e11 else f"{size / 1e9:,.0f}"


def causes(sizes: Sizes, measure: Callable[[Footprints], float]) -> str:
    """The keys that add most to a measure, such as "link.users = 64 with run.queue_frames = 99"."""
    numbers = {key: size for key, value in sizes.values.items() if (size := _magnitude(value))}
    gains = {}
    with warnings.catch_warnings(action="ignore"):  # which would be about keys that nobody set
        before = sizes.estimate({})
        for key in sorted(numbers, key=numbers.__getitem__, reverse=True)[:_MOST_TRIED]:
            for smaller in _smaller(sizes.values[key]):
                with suppress(ValueError, OverflowError):
                    after = sizes.estimate({key: smaller})
                    if _unknown_count(after) <= _unknown_count(before):
                        gains[key] = _decades(measure(before)) - _decades(measure(after))
                        break
    least = max(0.01, max(gains.values(), default=0) / 6)
    ranked = [key for key in sorted(gains, key=lambda key: -gains[key]) if gains[key] >= least]
    named = (f"{key} = {_written(sizes.values[key])}" for key in ranked[:_MOST_NAMED])
    return " with ".join(named) or "the graph"


def parameter_sizes(
    blocks: Mapping[str, Block], connections: Sequence[Connection], queue_frames: int
) -> Sizes:
    """For a graph that was built in Python, the keys are its blocks' parameters."""
    values = {
        f"{name}.{key}": value
        for name, block in blocks.items()
        for key, value in block.parameters.items()
        if _magnitude(value) and value != declared(type(block))[key].default
    }
    estimate = partial(_with_parameters, blocks, connections, queue_frames)
    return Sizes(values | {"queue_frames": queue_frames} if queue_frames > 4 else values, estimate)


def _with_parameters(
    blocks: Mapping[str, Block],
    connections: Sequence[Connection],
    queue_frames: int,
    changes: Mapping[str, Any],
) -> Footprints:
    trial = dict(blocks)
    for dotted, value in changes.items():
        name, _, key = dotted.partition(".")
        if not key:
            queue_frames = 4
            continue
        values = {k: v for k, v in blocks[name].parameters.items() if k != key}
        try:
            trial[name] = type(blocks[name])(**values, **({} if value is None else {key: value}))
        except TypeError as error:  # a user's block with a constructor of its own
            raise ValueError(error) from None
        trial[name].name, trial[name].formats = name, blocks[name].formats
    return footprints(trial, connections, queue_frames)


def _numbers(value: Any) -> Iterable[Any]:
    return value if isinstance(value, list | tuple) and len(value) == 2 else [value]


def _magnitude(value: Any) -> float:
    """Of a number or of an array's ``[rows, columns]``, and 0 for anything else."""
    sides = _numbers(value)
    size: float = math.prod(abs(side) if type(side) in (int, float) else 0 for side in sides)
    return size


def _smaller(value: Any) -> Iterator[Any]:
    """The default, and then values for a key that has none or cannot take it."""
    yield None
    for divisor in (math.inf, 16, 2):
        sides = [1 if side <= divisor else side // divisor for side in _numbers(value)]
        yield sides if len(sides) > 1 else sides[0]


def _written(value: Any) -> str:
    return reprlib.repr(list(value) if isinstance(value, tuple) else value)


def _unknown_count(found: Footprints) -> int:
    return sum(not each.is_known for each in found.values())


def _decades(size: float) -> float:
    return math.log10(min(max(size, 1), 1e308))
