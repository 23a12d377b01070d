"""What the BS's RF stage and an MS's combiner share: RF chains and a phase-shifter array."""

from contextlib import ExitStack
from typing import ClassVar

from .. import hw
from ..hw.interfaces import Side
from ..mimo.arrays import antenna_count
from ..runtime import param
from ..runtime.frames import Array
from .fields import ArraySize, Connectivity, Count, PhaseBits
from .linear import LinearBlock


class FrontEnd(LinearBlock):
    """Opens the devices, and reaches them only through the interfaces of ``hw``."""

    antennas: ArraySize = param("A number is a ULA, [rows, columns] a UPA.")
    chains: Count = param("RF chains.")
    phase_bits: PhaseBits = param("Shifter resolution; 0 is continuous.", default=0, live=True)
    connectivity: Connectivity = param("How chains reach the antennas.", default="full")
    digital: bool = param("A chain for each antenna, and no phase shifters.", default=False)

    side: ClassVar[Side]

    @property
    def index(self) -> int:
        """Which of its side's stations this is."""
        return 0

    @property
    def antenna_count(self) -> int:
        return antenna_count(self.antennas)

    def check(self) -> None:
        if self.digital and self.chains != self.antenna_count:
            raise ValueError(f"digital needs chains = {self.antenna_count}, not {self.chains}")

    def start(self) -> None:
        with ExitStack() as opened:
            self._chains = opened.enter_context(
                hw.open_chains(side=self.side, index=self.index, chains=self.chains)
            )
            self._array = None if self.digital else opened.enter_context(self._open_array())
            opened.pop_all()

    def changed(self) -> None:
        if self._array:  # shifters of another resolution are another part
            self._array.close()
            self._array = self._open_array()

    def close(self) -> None:
        self._chains.close()
        if self._array:
            self._array.close()

    def _steer(self, codes: Array | None) -> None:
        if self._array and codes is not None:
            self._array.write(codes)
            self._array.latch()

    def _responses(self) -> tuple[Array, Array | None]:
        """The true matrices of the chains, and of the array if there is one."""
        chains = self._chains.linear_response()
        assert chains is not None
        return chains, self._array.linear_response() if self._array else None

    def _open_array(self) -> hw.PhaseShifterArray:
        return hw.open_array(
            side=self.side,
            index=self.index,
            antennas=self.antennas,
            chains=self.chains,
            phase_bits=self.phase_bits,
            connectivity=self.connectivity,
        )
