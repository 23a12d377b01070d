"""Ports as a block type declares them, and as they turn out for one block."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from .errors import GraphError
from .wire import DTYPES


@dataclass(frozen=True)
class Stream:
    """A port for frames of vectors.

    ``width``, ``dtype`` and ``count`` may each name an attribute of the block that holds the value.

    Attributes:
        name: Unique among the block's inputs and outputs.
        width: Samples in a vector. None on an input takes any; on an output, the first input's.
        dtype: The NumPy type of a sample. None works as for ``width``.
        count: Makes that many ports, ``name0``, ``name1`` and so on.
        optional: Whether it may stay unconnected.
        lossy: On a monitor's input: drop and count frames, rather than hold the sender back.
    """

    name: str
    _: KW_ONLY
    width: int | str | None = None
    dtype: str | None = "complex64"
    count: int | str | None = None
    optional: bool = False
    lossy: bool = False


@dataclass(frozen=True)
class Message:
    """A port for messages: plain data and arrays, usually in a dict.

    Attributes:
        name: Unique among the block's inputs and outputs.
        per_epoch: On an input: there is a message for each epoch, and the block waits for it.
            Otherwise messages are handled as they come, from any number of senders.
        count: Makes that many ports, as for :class:`Stream`.
        optional: Whether it may stay unconnected.
    """

    name: str
    _: KW_ONLY
    per_epoch: bool = True
    count: int | str | None = None
    optional: bool = False


class Format(NamedTuple):
    """What a stream carries."""

    width: int
    dtype: str

    def __str__(self) -> str:
        return f"{self.width} × {self.dtype}"


@dataclass(frozen=True)
class Port:
    """One port of one block. ``index`` is its number where ``declared`` has a count."""

    name: str
    is_input: bool
    declared: Stream | Message
    index: int | None = None
    width: int | None = None
    dtype: str | None = None

    @property
    def is_stream(self) -> bool:
        return isinstance(self.declared, Stream)

    @property
    def is_lossy(self) -> bool:
        return isinstance(self.declared, Stream) and self.declared.lossy

    @property
    def is_per_epoch(self) -> bool:
        return isinstance(self.declared, Message) and self.declared.per_epoch


def expand(block: object, declared: Stream | Message, is_input: bool) -> Iterator[Port]:
    """The ports that a declaration gives for this block's parameters."""

    def look_up(value: Any) -> Any:
        return getattr(block, value) if isinstance(value, str) else value

    width = dtype = None
    if isinstance(declared, Stream):
        width = look_up(declared.width)
        dtype = declared.dtype and getattr(block, declared.dtype, declared.dtype)
        dtype = None if dtype is None else sample_type(dtype)
    count = look_up(declared.count)
    if count is None:
        yield Port(declared.name, is_input, declared, None, width, dtype)
    for index in range(count or 0):
        yield Port(f"{declared.name}{index}", is_input, declared, index, width, dtype)


def sample_type(dtype: Any) -> str:
    """The name of a type that a stream can carry."""
    names = [known.name for known in DTYPES]
    name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    if name not in names:
        raise GraphError(f"a stream cannot carry {name}; choose from {', '.join(names)}")
    return name
