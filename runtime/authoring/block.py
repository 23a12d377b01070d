"""The base class of all blocks."""

import hashlib
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from types import FunctionType
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from ...system.plugins import Registry
from ..errors import GraphError
from ..stream.frames import EVERY_STEP, Array, Frame
from . import parameters
from .context import RunContext
from .parameters import Parameter, declared, param
from .ports import Format, Message, Port, Stream, expand

_MOST_PORTS = 16384


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(param,))
class Block:
    """A stage of a graph: declare parameters and ports, and write :meth:`work`.

    ::

        class Gain(Block, name="gain"):
            '''Scales every sample.'''

            factor: float = param("The amplitude factor.", default=1.0, live=True)

            inputs = (Stream("in"),)
            outputs = (Stream("out"),)

            def work(self, x):
                return self.factor * x

    ``name`` registers the type for flowgraph files. A method ``on_PORT(message)`` gets the
    messages of the input PORT (and the index too, where the port has a count): for a per-epoch
    port, once before the first frame that the message belongs to. In a block that has only
    ports with ``per_epoch=False``, ``frame`` tells each message's epoch and step (-1: all steps).

    With ``batches=True`` beside ``name``, ``work`` may get several frames in one array, which is
    faster where they are short. That suits a block whose output does not depend on where frames
    are cut. A subclass with methods of its own must say so again.

    A block that needs much memory says so with a method ``bytes_held(vectors, width)``, and one
    whose frames are longer than its ports imply defines ``longest_frame(vectors, width)``. Both get
    the size of the longest frame at the first input. A graph that is too large is then refused.

    Attributes:
        name: The block's name in its graph.
        formats: Each stream port's ``width``, ``dtype``, ``sample_rate`` and ``carrier``, from when
            the graph is checked.
    """

    inputs: ClassVar[Sequence[Stream | Message]] = ()
    outputs: ClassVar[Sequence[Stream | Message]] = ()
    type_name: ClassVar[str] = ""
    _takes_batches: ClassVar[bool] = False

    name: str
    formats: dict[str, Format]
    _driver: RunContext

    def __init_subclass__(cls, name: str = "", batches: bool | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._takes_batches = _inherits_batches(cls) if batches is None else batches
        for key, value in vars(cls).items():
            if isinstance(value, Parameter) and key in _RESERVED:
                raise GraphError(f"{cls.__name__}.{key} cannot be a parameter: Block has that name")
        cls.type_name = name
        if name:
            register(name, cls)

    def __init__(self, **values: Any) -> None:
        self.name = ""
        self.formats = {}
        self._assign(values, f"{self.type_name or type(self).__name__}.")
        self.check()

    @classmethod
    def _draft(cls, **values: Any) -> Self:
        """A block that can tell its size, but has not been checked and must never run."""
        block = cls.__new__(cls)
        block.name, block.formats = "", {}
        block._assign(values, f"{cls.type_name}.")
        return block

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    # What a block may override

    def check(self) -> None:
        """Raise ValueError if the parameters do not fit together."""

    def preflight(self) -> None:
        """Raise ValueError or OSError if a file is unusable: before the run, on its own node."""

    def start(self) -> None:
        """Open files and devices and set up state, on the block's own thread, before any frame."""

    work: Callable[..., Any]
    """``work(*arrays)`` processes one frame.

    It gets a read-only ``(vectors, width)`` array for each stream input (None for one that is
    unconnected). They are of one length, unless an input declares a ``ratio``. It returns an array
    for each stream output, of any length: alone, or in a tuple if there are several; None sends
    nothing. A :class:`Frame` in place of an array sets the epoch, step and tags too. A block
    without stream ports is called once an epoch.
    """

    def changed(self) -> None:
        """React to new values of live parameters, which are already in place."""

    def finish(self) -> None:
        """Send or write what is left, after the last frame. Not called if the run fails."""

    def close(self) -> None:
        """Release what :meth:`start` opened. Called however the run ends, if ``start`` returned."""

    def result(self) -> Any:
        """Plain data for the run's report, asked for after :meth:`finish`."""

    def snapshot(self) -> Any:
        """Plain data for a monitor, asked for from another thread while the block runs."""

    @property
    def movable(self) -> bool:
        """Whether it may run in another process, rebuilt there from its parameters."""
        return True

    # What a block may use while it runs

    @property
    def frame(self) -> Frame:
        """The frame at the first input. In a source it is empty, and tells epoch and offset."""
        return self._driver.frame

    @property
    def air_time(self) -> float | None:
        """When the first vector of `frame` is on the air, in seconds from the start of the run.

        A block without streams gets the start of its epoch. It is None in a graph with no link.
        """
        return self._driver.air_time()

    @property
    def seed(self) -> int:
        """The run's seed."""
        return self._driver.seed

    @property
    def stopping(self) -> bool:
        """Whether a block that waits for the outside world should give up and return."""
        return self._driver.interrupted.is_set()

    def random_key(self, *words: int | str) -> int:
        """A 64-bit key that depends on the run's seed, this block's name and ``words`` alone."""
        return random_key(self.seed, self.name, *words)

    def rng(self) -> np.random.Generator:
        """A generator keyed by the run's seed, this block's name and the current frame."""
        if takes_batches(self):
            raise ValueError(
                "rng() would depend on the lengths of its batches; seed a generator with "
                "random_key() in start(), or leave out batches=True"
            )
        frame = self.frame
        return np.random.default_rng(self.random_key(frame.epoch, frame.step, frame.offset))

    def buffer(self, *shape: int, dtype: Any = np.complex64) -> Array:
        """An uninitialized array for one output frame, which is sent without a copy."""
        return self._driver.pool.take(shape, dtype)

    def emit(self, port: str, data: Array | Frame) -> None:
        """Send a frame now, for blocks that make several in one call of ``work``."""
        self._driver.emit(port, data)

    def tag(self, key: str, value: Any, at: int = 0) -> None:
        """Tag every output, ``at`` vectors after its next. Input tags pass on by themselves."""
        self._driver.tag(key, value, at)

    def publish(
        self, port: str, message: Any, *, epoch: int | None = None, step: int = EVERY_STEP
    ) -> None:
        """Send a message, stamped with the current epoch: for all its steps, or for ``step``."""
        self._driver.publish(port, message, self.frame.epoch if epoch is None else epoch, step)

    def receive(self, port: str, *, step: int | None = None, vectors: int | None = None) -> Any:
        """The message on a per-epoch input for the current epoch and step, waiting if need be.

        On any other input of messages, whose ``on_PORT`` is set to None, it is the next message in
        order, or None once the sender has ended.

        On a stream that is ``on_demand``, it is a :class:`Frame` of the next so many ``vectors``.
        It has fewer at the stream's end, and after that is None. Handlers and :meth:`changed`
        may run within this call.
        """
        if vectors is not None:
            return self._driver.take(port, vectors)
        return self._driver.receive(port, self.frame.step if step is None else step)

    def connected(self, port: str) -> bool:
        """Whether an optional port is connected."""
        return self._driver.connected(port)

    def warn(self, text: str) -> None:
        """Tell the user something, under this block's name. The same text is told only once."""
        self._driver.warn(text)

    def sleep(self, seconds: float) -> None:
        """Wait, but no longer than until the run is stopped."""
        self._driver.sleep(seconds)

    def end(self) -> None:
        """Make this call of ``work`` the last. What it returns is still sent."""
        self._driver.ended = True

    # What the runtime asks

    @property
    def parameters(self) -> dict[str, Any]:
        """The current value of each parameter."""
        return {key: getattr(self, key) for key in declared(type(self))}

    def ports(self) -> list[Port]:
        """Inputs, then outputs, with counts and widths worked out."""
        for each in (*self.inputs, *self.outputs):
            if isinstance(each.count, str) and (getattr(self, each.count, 0) or 0) > _MOST_PORTS:
                raise GraphError(
                    f"{self.name or self.type_name}.{each.count} = {getattr(self, each.count)} "
                    f"makes as many ports, but a block may have {_MOST_PORTS:,}"
                )
        sides = ((self.inputs, True), (self.outputs, False))
        return [port for side, flag in sides for each in side for port in expand(self, each, flag)]

    def _handler(self, port: Port) -> Callable[[Any], None] | None:
        method = getattr(self, f"on_{port.declared.name}", None)
        if method is None or port.index is None:
            return method
        return partial(_with_index, method, port.index)

    def _joins_frames(self) -> bool:
        """Whether a block that takes batches can do so now. It is asked before each call."""
        return True

    def _most_epochs(self) -> int:
        """How many epochs such a block can do at once, from the current one on. See `batches`."""
        messages = (port for port in (*self.inputs, *self.outputs) if isinstance(port, Message))
        return 1 if any(port.per_epoch for port in messages) else sys.maxsize

    def _parts(self) -> Sequence["Block"]:
        """The blocks whose work this one does: only itself, unless it stands in for others."""
        return (self,)

    def _assign(self, values: Mapping[str, Any], prefix: str) -> None:
        vars(self).update(parameters.check(type(self), values, prefix))


# A block that was written before `warn` and `air_time` may have parameters of those names.
_RESERVED = {*dir(Block), "name", "formats"} - {"warn", "air_time"}


def _inherits_batches(cls: type[Block]) -> bool:
    """Whether it has no code but that of a type that takes batches."""
    code = FunctionType, property, cached_property, staticmethod, classmethod
    for each in cls.__mro__:
        if each is not cls and "_takes_batches" in vars(each):
            return bool(vars(each)["_takes_batches"])
        own = (value for key, value in vars(each).items() if not key.startswith("__annotat"))
        if "work" in vars(each) or any(isinstance(value, code) for value in own):
            break
    return False


def takes_batches(block: Block) -> bool:
    """Whether a block has said that it may get several frames or epochs in one call."""
    return type(block)._takes_batches and "work" not in vars(block)


def is_built_in(cls: type) -> bool:
    """Whether a block type is hybd's own, and not a user's."""
    return cls.__module__.startswith("hybd.")


def register(name: str, cls: type[Block]) -> None:
    """Give a block type its name. Defining the same class again, as a notebook does, is fine."""
    types = BLOCK_TYPES.built_in if is_built_in(cls) else BLOCK_TYPES.own
    old = types.get(name, cls)
    if (old.__module__, old.__qualname__) != (cls.__module__, cls.__qualname__):
        raise GraphError(f"the block type {name!r} is taken by {old.__module__}.{old.__qualname__}")
    types[name] = cls


def _adopt(cls: Any, name: str) -> type[Block]:
    if not (isinstance(cls, type) and issubclass(cls, Block)):
        raise GraphError(f"the block type {name!r} is {cls!r}, which is not a Block")
    register(name, cls)
    cls.type_name = vars(cls).get("type_name") or name
    return cls


BLOCK_TYPES = Registry("block type", "hybd.blocks", _adopt)


def random_key(seed: int, block: str, *words: int | str) -> int:
    """The key of a block's random draws, for code that repeats them outside a run."""
    text = repr([int(seed), block, *map(str, words)])
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


def _with_index(method: Callable[[Any, int], None], index: int, message: Any) -> None:
    method(message, index)
