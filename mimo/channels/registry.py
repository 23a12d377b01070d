"""Channel models by name: the built-in ones, registered ones, and those of installed packages."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, overload

from ...system.plugins import Registry
from . import cdl, clustered, sionna
from .options import Options

ENTRY_POINT = "hybd.channels"

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Model:
    """A channel model.

    Attributes:
        function: A native model's takes a generator and `Options`, and draws a whole batch. Any
            other is as `register_channel` describes it.
        has_paths: Whether its channels have the ``paths`` that some schemes need.
        longest_delay: For a native model, the most that a path can lag the first, in seconds.
        unused: The keywords of `draw_channel` that it has no way to honour.
    """

    function: Callable[..., Any]
    name: str
    has_paths: bool = False
    longest_delay: Callable[[Options], float] | None = None
    unused: tuple[str, ...] = ()

    @property
    def native(self) -> bool:
        return self.longest_delay is not None

    def takes(self, key: str) -> bool:
        """Whether this keyword of `draw_channel` reaches the model, and means something to it."""
        if self.native:
            return key not in self.unused and not (
                self.name.startswith("cdl") and key in _CLUSTER_KEYS
            )
        taken = inspect.signature(self.function).parameters
        return key in taken or any(each.kind is each.VAR_KEYWORD for each in taken.values())

    @property
    def built_in(self) -> bool:
        return BUILT_IN.get(self.name) == self


_ANTENNA_KEYS = ("element", "polarization", "directions")
_CLUSTER_KEYS = ("clusters", "paths", "spread_deg", "elevation_from")
_MODELS = (
    Model(clustered.rayleigh, "rayleigh", False, clustered.longest_delay, _ANTENNA_KEYS),
    Model(clustered.mmwave, "mmwave", True, clustered.longest_delay, _ANTENNA_KEYS),
    Model(clustered.single_path, "single-path", True, lambda _: 0.0, _ANTENNA_KEYS),
    *(
        Model(partial(cdl.draw, x), f"cdl-{x.lower()}", False, partial(cdl.longest_delay, x))
        for x in "ABCDE"
    ),
    *(Model(partial(sionna.draw, name), name, unused=sionna.UNUSED) for name in sionna.SCENARIOS),
)
BUILT_IN = {model.name: model for model in _MODELS}
REGISTRY = Registry("channel model", ENTRY_POINT, Model, built_in=BUILT_IN, any_case=True)


@overload
def register_channel(name: str, function: _Function) -> _Function: ...
@overload
def register_channel(name: str, function: None = None) -> Callable[[_Function], _Function]: ...
def register_channel(
    name: str, function: _Function | None = None
) -> _Function | Callable[[_Function], _Function]:
    """Make ``function`` available as the channel model ``name``. Without it, this is a decorator.

    The function draws one channel. It gets a NumPy generator, and those keywords of
    :func:`draw_channel` that it names, or all but ``draws`` if it takes ``**keywords``. It returns
    a :class:`TapChannel`, or a flat channel: a :class:`Channel` or an array
    ``(users, ms_antennas, bs_antennas)``. It replaces any model of that name, a built-in one too.
    """
    if not isinstance(name, str):
        raise TypeError('a channel model needs a name: use @register_channel("name")')
    if name.casefold() == "file":
        raise ValueError('the channel model "file" reads channel.file; choose another name')

    def register(function: _Function) -> _Function:
        REGISTRY.own[name] = Model(function, name)
        return function

    return register if function is None else register(function)


def model_names() -> list[str]:
    """The names of all channel models, the built-in ones first."""
    return REGISTRY.names()


def model_info(name: str) -> Model:
    """The model of this name, in any case. An installed package's is imported on first use."""
    return REGISTRY.find(name)
