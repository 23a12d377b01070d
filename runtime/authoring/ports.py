"""Ports as a block type declares them, and as they turn out for one block."""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ..errors import GraphError
from ..stream.frames import DTYPES, Tuning

#: The end of each warning about inputs that seem to run at different rates.
RATIO_CURE = "an input that runs at another rate than the first declares Stream(…, ratio=…)"

_TYPE_NAMES = [known.name for known in DTYPES]


@dataclass(frozen=True)
class Stream:
    """A port for frames of vectors.

    Each number, and ``dtype``, may instead name an attribute of the block that holds the value.

    Attributes:
        name: Unique among the block's inputs and outputs.
        width: Samples in a vector. None on an input takes any; on an output, the first input's.
        dtype: The NumPy type of a sample. None works as for ``width``.
        count: Makes that many ports, ``name0``, ``name1`` and so on.
        optional: Whether it may stay unconnected.
        lossy: On a monitor's input: drop and count frames, rather than hold the sender back.
        multiple: On an input: ``work`` gets whole multiples of this many vectors. By default it is
            the fewest that give whole vectors at every declared ``ratio``. A tuple gives the
            lengths of groups that follow one another in turn, and then repeat.
        ratio: On an output: its vectors for each input vector, such as 4 or ``Fraction(1, 4)``.
            Epochs, tags and the sample rate follow it, however the block gathers or splits.
            On any input but the first: its vectors for each vector at the first input.
        per_call: On an output without a fixed ratio: each call's output stands for that call's
            input, and nothing is held back, as in a squelch. Beside a ``ratio`` that names an
            attribute, it holds where that is None.
        sample_rate: On an output, in Hz. By default it is the first input's, times ``ratio``.
        carrier: On an output, in Hz. By default it is the first input's.
        when: Names an attribute of the block. The port is there only if that is true.
        bursts: Whether it has whole bursts, and the block's other streams only their payload.
            The clock needs this to tell the time of both.
        on_demand: On an input: ``work`` does not get it. The block takes as many vectors as it
            needs, when it needs them, with :meth:`Block.receive`.
    """

    name: str
    _: KW_ONLY
    width: int | str | None = None
    dtype: str | None = "complex64"
    count: int | str | None = None
    optional: bool = False
    lossy: bool = False
    multiple: int | tuple[int, ...] | str | None = None
    ratio: int | float | Fraction | str | None = None
    per_call: bool = False
    sample_rate: float | str | None = None
    carrier: float | str | None = None
    when: str | None = None
    bursts: bool = False
    on_demand: bool = False


@dataclass(frozen=True)
class Message:
    """A port for messages: plain data and arrays, usually in a dict.

    Attributes:
        name: Unique among the block's inputs and outputs.
        per_epoch: On an input: there is a message for each epoch, and the block waits for it.
            Otherwise messages are handled as they come, from any number of senders. False on all
            outputs of a source of messages frees it from being called once an epoch.
        count: Makes that many ports, as for :class:`Stream`.
        optional: Whether it may stay unconnected.
        holds: What each message holds: a ``TypedDict``, or a sentence for ``hybd blocks``. An
            edge between two types is refused if the input needs a key that the output lacks.
        when: As for :class:`Stream`.
        steps: On a per-epoch input, names an attribute that holds the steps in which the block
            waits for a message. Where that is None, as by default, it waits in all of them.
    """

    name: str
    _: KW_ONLY
    per_epoch: bool = True
    count: int | str | None = None
    optional: bool = False
    holds: str | type = field(default="", compare=False)
    when: str | None = None
    steps: str | None = None


class _Layout(NamedTuple):
    width: int
    dtype: str


class Format(_Layout):
    """What a stream carries. It unpacks and compares as ``(width, dtype)``.

    Attributes:
        sample_rate: Vectors a second; None where it is unknown.
        carrier: The frequency that baseband 0 stands for, in Hz; None where it is unknown.
    """

    sample_rate: float | None = None
    carrier: float | None = None

    def __str__(self) -> str:
        return f"{self.width} × {self.dtype}"

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.sample_rate, self.carrier)

    def tuned(self, tuning: Tuning) -> "Format":
        tuned = Format(*self)
        tuned.sample_rate, tuned.carrier = tuning
        return tuned


@dataclass(frozen=True)
class Port:
    """One port of one block. ``index`` is its number where ``declared`` has a count."""

    name: str
    is_input: bool
    declared: Stream | Message
    index: int | None = None
    width: int | None = None
    dtype: str | None = None
    multiple: int | tuple[int, ...] | None = None
    ratio: Fraction | None = None
    steps: Container[int] | None = None
    block: Any = field(default=None, compare=False, repr=False)

    @property
    def is_stream(self) -> bool:
        return isinstance(self.declared, Stream)

    @property
    def is_lossy(self) -> bool:
        return isinstance(self.declared, Stream) and self.declared.lossy

    @property
    def is_on_demand(self) -> bool:
        return isinstance(self.declared, Stream) and self.declared.on_demand

    @property
    def is_per_epoch(self) -> bool:
        return isinstance(self.declared, Message) and self.declared.per_epoch

    @property
    def stream(self) -> Stream:
        assert isinstance(self.declared, Stream)
        return self.declared

    def tuning(self, arriving: Tuning) -> Tuning:
        """An output's sample rate and carrier, given those of the block's inputs."""
        try:
            rate = _look_up(self.block, self.stream.sample_rate)
            carrier = _look_up(self.block, self.stream.carrier)
        except TypeError as error:
            raise GraphError(
                f"{self.block.name}.{self.name} cannot work out its sample rate or carrier from "
                f"its input's, {arriving.sample_rate} and {arriving.carrier}: {error}"
            ) from error
        if rate is None and arriving.sample_rate:
            rate = float(Fraction(arriving.sample_rate) * (self.ratio or 1))
        carrier = arriving.carrier if carrier is None else carrier
        if not (rate is None or (isinstance(rate, Real) and 0 < float(rate) < math.inf)):
            raise _bad(self.block, self.name, "sample_rate", rate, "a number of Hz above 0")
        if not (carrier is None or (isinstance(carrier, Real) and math.isfinite(carrier))):
            raise _bad(self.block, self.name, "carrier", carrier, "a number of Hz")
        return Tuning(*(None if value is None else float(value) for value in (rate, carrier)))


def expand(block: object, declared: Stream | Message, is_input: bool) -> Iterator[Port]:
    """The ports that a declaration gives for this block's parameters."""
    if declared.when and not _look_up(block, declared.when):
        return
    if isinstance(declared, Stream):
        carried = _carried(block, declared, is_input)
    else:
        carried = {"steps": _look_up(block, declared.steps)}
    count = _look_up(block, declared.count)
    if count is None:
        yield Port(declared.name, is_input, declared, None, **carried)
    for index in range(count or 0):
        yield Port(f"{declared.name}{index}", is_input, declared, index, **carried)


def arriving_tuning(ports: Sequence[Port], formats: Mapping[str, Format]) -> Tuning:
    """The sample rate and the carrier of the first input that has each."""
    inputs = [formats[port.name] for port in ports if port.is_input and port.name in formats]
    return Tuning(
        next(iter(input_rates(ports, formats)), None),
        next((each.carrier for each in inputs if each.carrier is not None), None),
    )


def input_rates(ports: Sequence[Port], formats: Mapping[str, Format]) -> list[float]:
    """The first input's sample rate, as each input that goes in step with it implies it."""
    in_step = [p for p in ports if p.is_input and p.name in formats and not p.is_on_demand]
    return [rate / (p.ratio or 1) for p in in_step if (rate := formats[p.name].sample_rate)]


def _carried(block: object, declared: Stream, is_input: bool) -> dict[str, Any]:
    for key in ("sample_rate", "carrier") if is_input else ("multiple",):
        if (value := getattr(declared, key)) is not None:
            side = "an output" if is_input else "an input"
            raise _bad(block, declared.name, key, value, f"declared on {side}")
    if declared.on_demand and (not is_input or declared.multiple or declared.ratio):
        wanted = "on an input that has no multiple and no ratio"
        raise _bad(block, declared.name, "on_demand", True, wanted)
    if is_input and declared.ratio is not None and declared == _first_input(block):
        wanted = "declared on an output, or on a later input"
        raise _bad(block, declared.name, "ratio", declared.ratio, wanted)
    if declared.per_call and (is_input or not isinstance(declared.ratio, str | None)):
        raise _bad(block, declared.name, "per_call", True, "on an output that has no ratio")
    dtype = declared.dtype and getattr(block, declared.dtype, declared.dtype)
    multiple, ratio = _look_up(block, declared.multiple), _look_up(block, declared.ratio)
    groups = multiple if isinstance(multiple, tuple) and multiple else (multiple,)
    if not (multiple is None or all(isinstance(n, Integral) and int(n) > 0 for n in groups)):
        raise _bad(block, declared.name, "multiple", multiple, "a whole number above 0")
    if multiple is not None:
        multiple = tuple(map(int, groups)) if len(set(groups)) > 1 else int(groups[0])
    return {
        "width": _look_up(block, declared.width),
        "dtype": None if dtype is None else sample_type(dtype),
        "multiple": multiple,
        "ratio": None if ratio is None else _fraction(block, declared.name, ratio),
        "block": block,
    }


def _first_input(block: Any) -> Stream | None:
    return next((s for s in block.inputs if isinstance(s, Stream) and not s.on_demand), None)


def _fraction(block: object, port: str, ratio: Any) -> Fraction:
    if isinstance(ratio, Fraction) and ratio > 0:
        return ratio
    if isinstance(ratio, Real) and 0 < float(ratio) < math.inf:
        nearest = Fraction(float(ratio)).limit_denominator(10**6)
        if math.isclose(nearest, ratio, rel_tol=1e-15):  # as for 1 / 3
            return nearest
    raise _bad(block, port, "ratio", ratio, "a whole number or a Fraction above 0")


def _look_up(block: object, value: Any) -> Any:
    if not isinstance(value, str):
        return value
    try:
        return getattr(block, value)
    except AttributeError as error:
        raise GraphError(f"a port names the attribute {value!r}, but {error}") from error


def _bad(block: object, port: str, key: str, value: Any, wanted: str) -> GraphError:
    name = getattr(block, "name", "") or type(block).__name__
    return GraphError(f"{name}.{port} has {key} = {value!r}, which should be {wanted}")


def sample_type(dtype: Any) -> str:
    """The name of a type that a stream can carry."""
    name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    if name not in _TYPE_NAMES:
        raise GraphError(f"a stream cannot carry {name}; choose from {', '.join(_TYPE_NAMES)}")
    return name
