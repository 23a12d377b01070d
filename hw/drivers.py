"""Devices by URI, and the registry of drivers."""

import re
from collections.abc import Callable
from typing import Any, Protocol, cast

from ..system.plugins import Registry
from .devices.interfaces import ArrayControl, PhaseShifterArray, Request, RFChain, Side
from .devices.radio import Radio
from .profile import Profile, load_profile

ENTRY_POINT = "hybd.drivers"
REMOTE_SCHEMES = ("tcp", "ipc")


class Driver(Protocol):
    """The devices behind one URI. A driver's factory takes the URI and returns one of these."""

    def open_array(self, request: Request) -> PhaseShifterArray: ...

    def open_chains(self, request: Request) -> RFChain: ...


class RadioDriver(Protocol):
    """The same for real parts: a radio and, if it has ``open_array_control()``, an array."""

    def open_radio(self) -> Radio: ...


class Emulator:
    """The driver of in-process emulated devices."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    def open_array(self, request: Request) -> PhaseShifterArray:
        from .emulated.array import EmulatedArray

        return EmulatedArray(self.profile, request)

    def open_chains(self, request: Request) -> RFChain:
        from .emulated.chains import EmulatedChains

        return EmulatedChains(self.profile, request)


def _phaser(uri: str) -> RadioDriver:
    from .iio.phaser import PhaserDriver

    return PhaserDriver(uri)


def _ad9361(uri: str) -> RadioDriver:
    from .iio.ad9361 import AD9361Driver

    return AD9361Driver(uri)


REGISTRY: Registry[Callable[[str], Driver | RadioDriver]] = Registry(
    "driver",
    ENTRY_POINT,
    lambda factory, _: factory,
    built_in={"phaser": _phaser, "pluto": _ad9361, "ad9361": _ad9361},
)


def register_driver(scheme: str, factory: Callable[[str], Driver | RadioDriver]) -> None:
    """Have ``factory(uri)`` serve ``scheme://…``, as the entry point ``hybd.drivers`` does."""
    if scheme in REMOTE_SCHEMES:
        raise ValueError(f"{scheme}:// belongs to the devices of `hybd testbed serve`")
    REGISTRY.own[scheme] = factory


def is_libiio_uri(text: str) -> bool:
    """Whether it is written as libiio's own tools take it, such as ``ip:HOST``."""
    return bool(re.match(r"(ip|usb|local|serial):(?!//)", text))


def is_uri(text: str) -> bool:
    """Whether it names devices by their address, and not by a profile."""
    return "://" in text or is_libiio_uri(text)


def find_driver(uri: str | Profile) -> Driver | RadioDriver:
    """The driver for a profile's name or file, a server's address, or a device's URI."""
    if isinstance(uri, Profile):
        return Emulator(uri)
    if is_libiio_uri(uri):
        from .iio.any_kit import AnyKitDriver

        return AnyKitDriver(uri)
    match = re.match(r"([A-Za-z][\w+.-]*)://", uri)
    if not match:
        return Emulator(Profile() if uri == "ideal" else load_profile(uri))
    scheme = match[1]
    if scheme in REMOTE_SCHEMES:
        from .remote import RemoteTestbed

        return RemoteTestbed(uri)
    if (factory := REGISTRY.get(scheme)) is None:
        known = ", ".join(sorted({*REMOTE_SCHEMES, *REGISTRY.names()}))
        hint = REGISTRY.hint(scheme)
        raise ValueError(f"{uri}: no driver for {scheme}:// is installed{hint}; there are {known}")
    return factory(uri)


def sample_driver(uri: str | Profile) -> Driver:
    """The driver for ``uri``, which must have arrays and chains that samples pass through."""
    driver = find_driver(uri)
    if hasattr(driver, "open_radio") and not hasattr(driver, "open_chains"):
        raise ValueError(
            f"{uri} is a radio on the air, which gives no antenna's own samples; use it with "
            "`hybd run phaser`, a radio_source block, hw.open_radio or hw.open_array_control"
        )
    return cast(Driver, driver)


def open_radio(uri: str) -> Radio:
    """Open the radio at ``uri``, muted. It must be tuned before it captures or sends."""
    radio: Radio = _opener(uri, "open_radio", "radio; phaser://, pluto:// and ad9361:// do")()
    return radio


def open_array_control(uri: str) -> ArrayControl:
    """Open the array that stands before the radio at ``uri``. It tells how it is built."""
    lack = "array before a radio; phaser:// does"
    array: ArrayControl = _opener(uri, "open_array_control", lack)()
    return array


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
    sample_rate_hz: float | None = None,
) -> PhaseShifterArray:
    """Open the BS's array, or that of MS ``index``. ``antennas`` may be ``(rows, columns)``.

    A part that is built otherwise than asked is refused. An emulator settles and drifts as if
    ``sample_rate_hz`` vectors passed each second, which by default is its profile's rate.
    """
    rows, columns = antennas if isinstance(antennas, tuple | list) else (1, antennas)
    build = (rows * columns, rows, phase_bits, connectivity)
    request = Request(side, index, chains, *build, seed=seed, sample_rate_hz=sample_rate_hz)
    array = sample_driver(uri).open_array(request)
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
    sample_rate_hz: float | None = None,
) -> RFChain:
    """Open the BS's chains, or those of MS ``index``.

    Without AGC the converters are set for ``signal_power`` on each chain. An emulator's noise
    figure is relative to ``noise_power``, the noise that reaches a chain. Its oscillators run as
    if ``sample_rate_hz`` vectors passed each second, which by default is its profile's rate.
    """
    request = Request(
        side,
        index,
        chains,
        signal_power=signal_power,
        seed=seed,
        noise_power=noise_power,
        sample_rate_hz=sample_rate_hz,
    )
    bank = sample_driver(uri).open_chains(request)
    _check_build(bank, request, ("chains",), uri)
    return bank


def _opener(uri: str, method: str, lack: str) -> Any:
    if opener := getattr(find_driver(uri), method, None):
        return opener
    raise ValueError(f"{uri} has no {lack}")


def _check_build(
    device: PhaseShifterArray | RFChain, request: Request, names: tuple[str, ...], uri: object
) -> None:
    for name in names:
        built, asked = getattr(device.capabilities, name), getattr(request, name)
        if built != asked:
            device.close()
            raise ValueError(f"{uri}: {request.name} has {name} = {built!r}, not {asked!r}")
