"""Devices by URI, and the registry of drivers."""

import re
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Protocol

from .interfaces import PhaseShifterArray, Request, RFChain, Side
from .profile import Profile, load_profile

ENTRY_POINT = "hybd.drivers"
REMOTE_SCHEMES = ("tcp", "ipc")


class Driver(Protocol):
    """The devices behind one URI. A driver's factory takes the URI and returns one of these."""

    def open_array(self, request: Request) -> PhaseShifterArray: ...

    def open_chains(self, request: Request) -> RFChain: ...


class Emulator:
    """The driver of in-process emulated devices."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    def open_array(self, request: Request) -> PhaseShifterArray:
        from .emulated_array import EmulatedArray

        return EmulatedArray(self.profile, request)

    def open_chains(self, request: Request) -> RFChain:
        from .emulated_chains import EmulatedChains

        return EmulatedChains(self.profile, request)


_factories: dict[str, Callable[[str], Driver]] = {}


def register_driver(scheme: str, factory: Callable[[str], Driver]) -> None:
    """Have ``factory(uri)`` serve ``scheme://…``, as the entry point ``hybd.drivers`` does."""
    if scheme in REMOTE_SCHEMES:
        raise ValueError(f"{scheme}:// belongs to the devices of `hybd testbed serve`")
    _factories[scheme] = factory


def find_driver(uri: str | Profile) -> Driver:
    """The driver for a profile's name or file, a server's address, or ``scheme://…``."""
    if isinstance(uri, Profile):
        return Emulator(uri)
    match = re.match(r"([A-Za-z][\w+.-]*)://", uri)
    if not match:
        return Emulator(Profile() if uri == "ideal" else load_profile(uri))
    scheme = match[1]
    if scheme in REMOTE_SCHEMES:
        from .remote import RemoteTestbed

        return RemoteTestbed(uri)
    if scheme in _factories:
        return _factories[scheme](uri)
    installed = entry_points(group=ENTRY_POINT)
    if scheme not in installed.names:
        known = ", ".join(sorted({*REMOTE_SCHEMES, *_factories, *installed.names}))
        raise ValueError(f"{uri}: no driver for {scheme}:// is installed; there are {known}")
    driver: Driver = installed[scheme].load()(uri)
    return driver


def open_array(
    uri: str | Profile = "ideal",
    *,
    side: Side = "bs",
    index: int = 0,
    antennas: int | tuple[int, int],
    chains: int,
    phase_bits: int,
    connectivity: str = "full",
    seed: int = 0,
) -> PhaseShifterArray:
    """Open the BS's array, or that of MS ``index``. ``antennas`` may be ``(rows, columns)``.

    A part that is built otherwise than asked is refused.
    """
    rows, columns = antennas if isinstance(antennas, tuple | list) else (1, antennas)
    build = (rows * columns, rows, phase_bits, connectivity)
    request = Request(side, index, chains, *build, seed=seed)
    array = find_driver(uri).open_array(request)
    _check_build(array, request, ("antennas", "chains", "phase_bits", "connectivity"), uri)
    return array


def open_chains(
    uri: str | Profile = "ideal",
    *,
    side: Side = "bs",
    index: int = 0,
    chains: int,
    seed: int = 0,
    signal_power: float = 1.0,
    noise_power: float = 0.0,
) -> RFChain:
    """Open the BS's chains, or those of MS ``index``.

    Without AGC the converters are set for ``signal_power`` on each chain. An emulator's noise
    figure is relative to ``noise_power``, the noise that reaches a chain.
    """
    request = Request(
        side, index, chains, signal_power=signal_power, seed=seed, noise_power=noise_power
    )
    bank = find_driver(uri).open_chains(request)
    _check_build(bank, request, ("chains",), uri)
    return bank


def _check_build(
    device: PhaseShifterArray | RFChain, request: Request, names: tuple[str, ...], uri: object
) -> None:
    for name in names:
        built, asked = getattr(device.capabilities, name), getattr(request, name)
        if built != asked:
            device.close()
            raise ValueError(f"{uri}: {request.name} has {name} = {built!r}, not {asked!r}")
