"""Schemes by name: the built-in ones, registered ones, and those of installed packages."""

import difflib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias, TypeVar, overload

from ..weights import Design
from . import bd, hybd, limited_feedback, optimized, sparse, wmmse
from .problem import DesignAtSnr, Problem

ENTRY_POINT = "hybd.schemes"

SchemeFunction: TypeAlias = Callable[[Problem], Design | DesignAtSnr]
_Function = TypeVar("_Function", bound=SchemeFunction)


@dataclass(frozen=True)
class Scheme:
    """A scheme's function, and what :func:`register_scheme` was told of it."""

    function: SchemeFunction
    digital: bool = False
    needs_paths: bool = False
    batched: bool = False
    subarrays: bool = False


BUILT_IN = {
    "hybd": Scheme(hybd.design, batched=True, subarrays=True),
    "bd": Scheme(bd.design, digital=True, batched=True),
    "sparse": Scheme(sparse.design, needs_paths=True),
    "limited-feedback": Scheme(limited_feedback.design, needs_paths=True),
    "optimized": Scheme(optimized.design, subarrays=True),
    "wmmse": Scheme(wmmse.design, digital=True),
}
_schemes = dict(BUILT_IN)


@overload
def register_scheme(name: str, function: _Function, **traits: bool) -> _Function: ...
@overload
def register_scheme(
    name: str, function: None = None, **traits: bool
) -> Callable[[_Function], _Function]: ...
def register_scheme(
    name: str, function: _Function | None = None, **traits: bool
) -> _Function | Callable[[_Function], _Function]:
    """Make ``function`` available as the scheme ``name``. Without it, this is a decorator.

    The function takes a :class:`Problem` and returns a :class:`Design`, which is then checked
    against the hardware and scaled to full power. To share work between SNRs, it may return a
    function from ``snr_db`` to a design instead. Registering a name again replaces it.

    Keyword Args:
        digital: It has a chain for each antenna, and identities for F and W.
        needs_paths: It reads ``problem.paths``.
        batched: It takes a channel with leading axes; otherwise it is called for each draw.
        subarrays: It honours ``problem.connectivity`` and ``problem.ms_connectivity``.
    """
    if not isinstance(name, str):
        raise TypeError('a scheme needs a name: use @register_scheme("name")')
    if name in BUILT_IN:
        raise ValueError(f"the scheme {name!r} is built in; register yours under another name")

    def register(function: _Function) -> _Function:
        _schemes[name] = Scheme(function, **traits)
        return function

    return register if function is None else register(function)


def scheme_names() -> list[str]:
    """The names of all schemes, the built-in ones first."""
    from importlib.metadata import entry_points

    return list(dict.fromkeys([*_schemes, *sorted(entry_points(group=ENTRY_POINT).names)]))


def scheme_info(name: str) -> Scheme:
    """The scheme of this name. An installed package's is imported on first use."""
    if name not in _schemes:
        _load_installed(name)
    if name not in _schemes:
        names = scheme_names()
        hint = "".join(
            f" (did you mean {near!r}?)" for near in difflib.get_close_matches(name, names, 1)
        )
        raise ValueError(f"there is no scheme {name!r}{hint}; the schemes are {', '.join(names)}")
    return _schemes[name]


def _load_installed(name: str) -> None:
    from importlib.metadata import entry_points

    for point in entry_points(group=ENTRY_POINT, name=name):
        try:
            function = point.load()
        except Exception as error:
            raise ImportError(
                f"the scheme {name!r} could not be loaded from {point.value}: {error}"
            ) from error
        # Importing may have registered it already, with its traits.
        _schemes.setdefault(name, Scheme(function))
