"""A station's array and RF chains, through which it both sends and receives."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ... import hw
from ...hw.devices.interfaces import Side
from ...mimo.arrays import ArraySize, antenna_count, grid
from ...runtime.stream.frames import Array

if TYPE_CHECKING:
    from ...hw.emulated.antennas import EmulatedAntennas
    from ...hw.emulated.array import EmulatedArray


@dataclass(frozen=True)
class Build:
    """How a station is built. The BS and each MS differ only in these settings.

    Attributes:
        source: The address of its devices, or the profile of those to emulate.
        parts: The figures of that profile.
        digital: Whether each antenna has a chain of its own, and no phase shifters.
        sample_rate_hz: Where the samples do not come at the profile's rate.
        signal_power: On each chain, for a converter with a fixed gain.
        noise_power: On each chain, for an emulated noise figure.
        seed: Of an emulator's noise.
    """

    source: str | hw.Profile
    parts: hw.Profile
    side: Side
    index: int
    antennas: ArraySize
    chains: int
    phase_bits: int
    connectivity: str
    digital: bool
    sample_rate_hz: float | None = None
    signal_power: float = 1.0
    noise_power: float = 0.0
    seed: int = 0

    def open_chains(self) -> hw.RFChain:
        keys = ("side", "index", "chains", "seed", "signal_power", "noise_power")
        return hw.open_chains(self.source, **self._keywords(keys))

    def open_array(self) -> hw.PhaseShifterArray:
        keys = ("side", "index", "chains", "phase_bits", "connectivity")
        return hw.open_array(self.source, antennas=grid(self.antennas), **self._keywords(keys))

    def _keywords(self, keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: getattr(self, key) for key in (*keys, "sample_rate_hz")}


class Station:
    """Owns the devices, and reaches them only through the interfaces of ``hw``.

    Attributes:
        array: The phase shifters. A full-digital station has none.
    """

    def __init__(self, build: Build) -> None:
        self._build = build
        with ExitStack() as opened:
            self._chains = opened.enter_context(build.open_chains())
            self.array = None if build.digital else opened.enter_context(build.open_array())
            self._antennas = self._bare_antennas()
            opened.pop_all()
        # The array again, for as long as it follows a stack of codes.
        self._sequenced: EmulatedArray | None = None

    def close(self) -> None:
        self._chains.close()
        if self.array:
            self.array.close()

    def rebuild(self, build: Build) -> None:
        """Exchange the devices that a live change concerns."""
        old, self._build = self._build, build
        if self.array and old.phase_bits != build.phase_bits:
            self.array.close()
            self.array, self._sequenced = build.open_array(), None
        if old.noise_power != build.noise_power:
            self._chains.close()
            self._chains = build.open_chains()

    @property
    def nonlinearity(self) -> str | None:
        """Why it is not a fixed matrix while its beams stand, or None if it is."""
        beyond = self.array or self._antennas
        return self._chains.nonlinearity or (beyond.nonlinearity if beyond else None)

    def steer(self, codes: Array | None) -> None:
        """Set the beams. A linear emulated array also takes a stack of codes, one an epoch."""
        if self.array is None or codes is None:
            return
        if np.ndim(codes) == 3:
            self._sequenced = cast("EmulatedArray", self.array)
            self._sequenced.sequence(codes)
        else:
            self._sequenced = None
            self.array.write(codes)
            self.array.latch()

    def send(self, x: Array, buffer: Any, ends: Sequence[int] = ()) -> Array:
        """From its chains to its antennas. ``buffer`` makes an array of a given shape.

        After a stack of codes, ``ends`` has the row up to which each of them holds.
        """
        x = self._chains.transmit(x)
        if self.array:
            out = buffer(len(x), antenna_count(self._build.antennas))
            if self._sequenced:
                return self._sequenced.transmit(x, out, ends)
            return self.array.transmit(x, out)
        return self._antennas.apply(x, buffer(*x.shape)) if self._antennas else x

    def receive(self, y: Array, buffer: Any, ends: Sequence[int] = ()) -> Array:
        """From its antennas to its chains, likewise."""
        if self._sequenced:
            return self._chains.receive(self._sequenced.receive(y, turns=ends))
        if self._antennas:
            y = self._antennas.apply(y, buffer(*y.shape))
        return self._chains.receive(self.array.receive(y) if self.array else y)

    def through_chains(self, x: Array, receiving: bool) -> Array:
        """Through its chains alone, for a caller that applies the array's matrix itself."""
        return self._chains.receive(x) if receiving else self._chains.transmit(x)

    def weights(self, receiving: bool) -> Array | None:
        """F or W as emulated devices really apply it. Real ones give None."""
        if (matrix := self._chains.linear_response()) is None:
            return None
        matrix = matrix.conj().T if receiving else matrix
        if not (beyond := self.array or self._antennas):
            return matrix
        array = beyond.linear_response()
        return None if array is None else array @ matrix

    def _bare_antennas(self) -> "EmulatedAntennas | None":
        """What lies beyond a full-digital station's emulated chains, unless it is flawless."""
        build = self._build
        if not (build.digital and getattr(build.parts, build.side).array.impairs_antennas):
            return None
        if self._chains.linear_response() is None:
            return None
        from ...hw.emulated.antennas import EmulatedAntennas

        request = hw.Request(build.side, build.index, 1, build.chains, grid(build.antennas)[0])
        return EmulatedAntennas(build.parts, request)
