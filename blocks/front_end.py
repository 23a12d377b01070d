"""What the BS's RF stage and an MS's combiner share: RF chains and a phase-shifter array."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from .. import hw
from ..hw.devices.interfaces import STATE_BITS, Side
from ..hw.profile import parse_profile
from ..mimo.arrays import antenna_count, grid
from ..runtime import param
from ..runtime.stream.frames import Array
from .linear.block import LinearBlock
from .parameter_types import ArraySize, Connectivity, Count, PhaseBits

if TYPE_CHECKING:
    from ..hw.emulated.antennas import EmulatedAntennas
    from ..hw.emulated.array import EmulatedArray


class FrontEnd(LinearBlock):
    """Opens the devices, and reaches them only through the interfaces of ``hw``.

    For each epoch's data, ``realized`` gets the ``matrix`` F or W that emulated devices really
    apply, or None from real ones. It is for an assessor, and never for the controller.
    """

    antennas: ArraySize = param(
        "The array's antennas. A number gives a linear array (ULA), and [rows, columns] a planar "
        "one (UPA)."
    )
    chains: Count = param("The number of RF chains.")
    phase_bits: PhaseBits = param(
        "The resolution of the phase shifters, in bits. 0 means continuous phase.",
        default=0,
        live=True,
    )
    connectivity: Connectivity = param(
        'With "full", every chain reaches every antenna. With "subarray", each has antennas of '
        "its own.",
        default="full",
    )
    digital: bool = param(
        "Give each antenna a chain of its own, with no phase shifters.", default=False
    )
    profile: str | dict[str, Any] = param(
        "The parts to emulate: the name of a bundled profile, a profile file, or a profile's "
        "tables.",
        default="ideal",
    )
    address: str | None = param(
        "The URI of devices to use in place of the emulated parts.", default=None
    )
    calibration: Path | None = param(
        "A calibration table. The run is refused if the table was not measured on this array.",
        default=None,
    )

    side: ClassVar[Side]

    @property
    def index(self) -> int:
        """Which of its side's stations this is."""
        return 0

    @property
    def antenna_count(self) -> int:
        return antenna_count(self.antennas)

    @property
    def parts(self) -> hw.Profile:
        """The figures of the profile."""
        named = self.profile
        return hw.load_profile(named) if isinstance(named, str) else parse_profile(named, "profile")

    @property
    def _uri(self) -> str | hw.Profile:
        named = self.address or self.profile
        return named if isinstance(named, str) else parse_profile(named, "profile")

    def check(self) -> None:
        if isinstance(self.profile, dict):
            parse_profile(self.profile, "profile")
        if self.digital and self.chains != self.antenna_count:
            raise ValueError(f"digital needs chains = {self.antenna_count}, not {self.chains}")
        if not self.digital:  # A request refuses an array that cannot be built.
            build = (self.antenna_count, 1, self.phase_bits, self.connectivity)
            hw.Request(self.side, self.index, self.chains, *build)

    def preflight(self) -> None:
        if isinstance(self.profile, str):
            hw.load_profile(self.profile)
        if self.address:
            self._open_chains().close()
        if self.digital and self.profile != "ideal":
            with self._open_chains() as chains:
                self._emulate_antennas(chains)
        if not self.digital and (self.calibration or self.address or self.profile != "ideal"):
            with self._open_array() as array:
                if self.calibration:
                    hw.load_calibration(self.calibration).of(
                        self.side, self.index, array.capabilities
                    )

    def nonlinearity(self) -> str | None:
        if self.address:
            return f"its devices are at {self.address}"
        if self.profile == "ideal":
            return None
        with self._open_chains() as chains:
            if chains.nonlinearity or self.digital:
                antennas = self._emulate_antennas(chains)
                return chains.nonlinearity or (antennas.nonlinearity if antennas else None)
        with self._open_array() as array:
            return array.nonlinearity

    def message_bytes(self, port: str) -> float:
        return 16 * self.antenna_count * self.chains if port == "realized" else 0

    def bytes_held(self, vectors: int, width: int) -> int:
        """The weights of the array, and for emulated flaws an error for each state of each."""
        states = 1 << min(self.phase_bits or STATE_BITS, STATE_BITS)
        flaws = states * (self.profile != "ideal" and not self.address)
        return 0 if self.digital else 16 * self.antenna_count * self.chains * (2 + flaws)

    def start(self) -> None:
        with ExitStack() as opened:
            self._chains = opened.enter_context(self._open_chains())
            self._array = None if self.digital else opened.enter_context(self._open_array())
            self._antennas = self._emulate_antennas(self._chains)
            opened.pop_all()

    def changed(self) -> None:
        # Shifters of another resolution are another part.
        if self._array and self._array.capabilities.phase_bits != self.phase_bits:
            self._array.close()
            self._array = self._open_array()

    def close(self) -> None:
        self._chains.close()
        if self._array:
            self._array.close()

    def _steer(self, codes: Array | None) -> None:
        if (
            self._array and codes is not None and np.ndim(codes) == 3
        ):  # for a frame that spans epochs
            cast("EmulatedArray", self._array).sequence(codes)
        elif self._array and codes is not None:
            self._array.write(codes)
            self._array.latch()

    def _responses(self) -> tuple[Array, Array | None]:
        """The true matrices of the chains, and of the array or the bare antennas, if any."""
        chains = self._chains.linear_response()
        assert chains is not None
        beyond = self._array or self._antennas
        return chains, beyond.linear_response() if beyond else None

    def _tell_realized(self, **more: Any) -> None:
        if not self.connected("realized"):
            return
        matrix = self._chains.linear_response()
        if matrix is not None and self.side == "ms":
            matrix = matrix.conj().T
        if matrix is not None and (beyond := self._array or self._antennas):
            array = beyond.linear_response()
            matrix = None if array is None else array @ matrix
        self.publish("realized", {"matrix": matrix, **more})

    def _levels(self) -> dict[str, float]:
        """The ``signal_power`` and ``noise_power`` on a chain."""
        return {}

    def _open_chains(self) -> hw.RFChain:
        return hw.open_chains(
            self._uri,
            side=self.side,
            index=self.index,
            chains=self.chains,
            # Fusion asks what the devices are before there is a run to give a seed.
            seed=self.random_key("chains") if hasattr(self, "_driver") else 0,
            **self._levels(),
        )

    def _emulate_antennas(self, chains: hw.RFChain) -> "EmulatedAntennas | None":
        """What lies beyond a full-digital station's emulated chains, unless it is flawless."""
        if not self.digital or chains.linear_response() is None:
            return None
        parts = self.parts
        if not getattr(parts, self.side).array.impairs_antennas:
            return None
        from ..hw.emulated.antennas import EmulatedAntennas

        rows = grid(self.antennas)[0]
        return EmulatedAntennas(parts, hw.Request(self.side, self.index, 1, self.chains, rows))

    def _open_array(self) -> hw.PhaseShifterArray:
        return hw.open_array(
            self._uri,
            side=self.side,
            index=self.index,
            antennas=grid(self.antennas),
            chains=self.chains,
            phase_bits=self.phase_bits,
            connectivity=self.connectivity,
        )
