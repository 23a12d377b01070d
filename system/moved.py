"""Keeps modules importable under the names that earlier releases gave them.

A layer calls `register` in its ``__init__``, with a table of names that leave out ``hybd.``::

    {
        "runtime.block": "runtime.authoring.block",
        "phy.ofdm": "phy.ofdm.waveform",
        "mimo.files.variables": "formats.arrays.variables mimo.files.choosing",
    }

An old module that is gone offers what its new homes have, and the first that has a name wins.
One that still exists, perhaps as a package now, offers that besides what it has itself. Each
module of an old package needs a row of its own. Nothing is imported until it is asked for.
"""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:  # importing it takes longer than all the rest
    from importlib.abc import Loader

#: By old name. An old package is here even if it has no new home of its own.
_homes: dict[str, list[str]] = {}
_packages: set[str] = set()


def register(table: Mapping[str, str]) -> None:
    """Add old modules, each with its new homes, separated by spaces."""
    known = set(_homes)
    for old, new in table.items():
        name = f"hybd.{old}"
        _homes[name] = [f"hybd.{home}" for home in new.split()]
        while (name := name.rpartition(".")[0]) != "hybd":
            _homes.setdefault(name, [])
            _packages.add(name)
    for name in (_homes.keys() - known) & sys.modules.keys():
        _forward(sys.modules[name])
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if name not in _homes:
            return None
        if (spec := _on_disk(name, path)) is None:
            return ModuleSpec(name, cast("Loader", _GoneLoader()), is_package=name in _packages)
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = _KeptLoader(name, spec.loader.path)
        return spec


class _KeptLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward(module)


class _GoneLoader:
    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        _forward(module)
        homes = [import_module(home) for home in _homes[module.__name__]]
        # After a plain move both names are one module, so that setting an attribute works too.
        if len(homes) == 1 and not any(hasattr(each, "__path__") for each in (module, *homes)):
            sys.modules[module.__name__] = homes[0]


def _on_disk(name: str, path: Sequence[str] | None) -> ModuleSpec | None:
    spec = PathFinder.find_spec(name, path or [])
    # A folder with only a __pycache__ left in it would pass for a namespace package.
    return spec if spec and spec.origin else None


def _forward(module: ModuleType) -> None:
    """Have the module look among its old submodules, and in its new homes, for what it lacks."""
    name, own = module.__name__, vars(module).get("__getattr__")
    if name in _packages:
        vars(module).setdefault("__path__", [])

    def look_up(key: str) -> Any:
        # The import system asks for a submodule as an attribute, before it loads the file.
        if not _on_disk(f"{name}.{key}", vars(module).get("__path__")):
            if f"{name}.{key}" in _homes:
                return import_module(f"{name}.{key}")
            if key == "__all__" and _homes[name]:
                homes = map(import_module, _homes[name])
                return sorted({each for home in (module, *homes) for each in _public(home)})
            for home in map(import_module, [] if key.startswith("__") else _homes[name]):
                if hasattr(home, key):
                    return getattr(home, key)
        if own:
            return own(key)
        raise AttributeError(f"module {name!r} has no attribute {key!r}", name=key, obj=module)

    vars(module)["__getattr__"] = look_up


def _public(module: ModuleType) -> list[str]:
    return vars(module).get("__all__") or [key for key in vars(module) if not key.startswith("_")]
