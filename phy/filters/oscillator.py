"""A carrier that runs on from frame to frame."""

import numpy as np

from ...kernels.frames import Frame, as_input, check_output
from .kernels import mix

# An exponential is slow, so it is taken once for this many samples, and a table gives the rest.
_RUN = 256


class Oscillator:
    """exp(j2π · cycles · n), for a frequency in cycles a sample."""

    def __init__(self, cycles: float) -> None:
        mix.load()
        self._cycles = self._turns = 0.0
        self._count = 0
        self.retune(cycles)

    def retune(self, cycles: float) -> None:
        """Go on at another frequency, without a jump in phase."""
        self._turns = (self._turns + self._cycles * self._count) % 1
        self._cycles, self._count = cycles, 0
        self._table = np.exp(2j * np.pi * cycles * np.arange(_RUN)).astype(np.complex64)

    def mix(self, x: Frame, out: Frame) -> None:
        """Multiply the next vectors by the carrier, into ``out``, which may be ``x``."""
        x = as_input("x", x, np.complex64, x.shape[1])
        check_output("out", out, np.complex64, x.shape)
        mix(x, self._table, self._cycles, self._turns, self._count, out)
        self._count += len(x)
