"""Schemes by name: the built-in ones, registered ones, and those of installed packages."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar, overload

from ...system.plugins import Registry
from ..weights import Design
from . import bd, hybd, limited_feedback, linear, mo_altmin, optimized, phased_zf, sparse, wmmse
from .problem import DesignAtSnr, Problem

ENTRY_POINT = "hybd.schemes"

SchemeFunction: TypeAlias = Callable[[Problem], Design | DesignAtSnr]
_Function = TypeVar("_Function", bound=SchemeFunction)


@dataclass(frozen=True)
class Scheme:
    """A scheme's function, and what :func:`register_scheme` was told of it."""

    function: SchemeFunction
    name: str
    digital: bool = False
    needs_paths: bool = False
    batched: bool = False
    subarrays: bool = False
    wideband: bool = False
    baseband: Callable[..., Design] | None = None

    @property
    def built_in(self) -> bool:
        return BUILT_IN.get(self.name) == self


_SCHEMES = (
    Scheme(hybd.design, "hybd", batched=True, subarrays=True),
    Scheme(bd.design, "bd", digital=True, batched=True),
    Scheme(sparse.design, "sparse", needs_paths=True),
    Scheme(limited_feedback.design, "limited-feedback", needs_paths=True),
    Scheme(optimized.design, "optimized", subarrays=True),
    Scheme(wmmse.design, "wmmse", digital=True),
    Scheme(linear.mrt, "mrt", digital=True, batched=True),
    Scheme(linear.zf, "zf", digital=True, batched=True),
    Scheme(linear.rzf, "rzf", digital=True, batched=True),
    Scheme(phased_zf.design, "phased-zf", batched=True, subarrays=True),
    Scheme(mo_altmin.design, "mo-altmin", subarrays=True),
)
BUILT_IN = {scheme.name: scheme for scheme in _SCHEMES}
REGISTRY = Registry("scheme", ENTRY_POINT, Scheme, built_in=BUILT_IN, any_case=True)


@overload
def register_scheme(name: str, function: _Function, **traits: Any) -> _Function: ...
@overload
def register_scheme(
    name: str, function: None = None, **traits: Any
) -> Callable[[_Function], _Function]: ...
def register_scheme(
    name: str, function: _Function | None = None, **traits: Any
) -> _Function | Callable[[_Function], _Function]:
    """Make ``function`` available as the scheme ``name``. Without it, this is a decorator.

    The function takes a :class:`Problem` and returns a :class:`Design`, which is then checked
    against the hardware and scaled to full power. To share work between SNRs, it may return a
    function from ``snr_db`` to a design instead. It replaces any scheme of that name, a built-in
    one too.

    Keyword Args:
        digital: It has a chain for each antenna, and identities for F and W.
        needs_paths: It reads ``problem.paths``.
        batched: It takes a channel with leading axes; otherwise it is called for each draw.
        subarrays: It honours ``problem.connectivity`` and ``problem.ms_connectivity``.
        wideband: Its channel has a frequency axis before the users, and so have the baseband
            matrices that it returns. A narrowband link gives it one frequency.
        baseband: Its baseband stage alone: a function with the arguments of
            :func:`baseband_design`, for one channel. Training and calibration call it with the
            W^H·H·F that the beams really give.
    """
    if not isinstance(name, str):
        raise TypeError('a scheme needs a name: use @register_scheme("name")')

    def register(function: _Function) -> _Function:
        REGISTRY.own[name] = Scheme(function, name, **traits)
        return function

    return register if function is None else register(function)


def scheme_names() -> list[str]:
    """The names of all schemes, the built-in ones first."""
    return REGISTRY.names()


def scheme_info(name: str) -> Scheme:
    """The scheme of this name, in any case. An installed package's is imported on first use."""
    return REGISTRY.find(name)
