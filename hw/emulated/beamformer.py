"""The samples' way through an emulated array's weights and amplifiers, in one direction."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.frames import as_input, check_output
from ...mimo.kernels.linear import turn_ends
from ...mimo.kernels.stage import packing, scratch_for
from ..devices.interfaces import Frame, Matrix
from .amplifier import NO_CURVE, RappAmplifier
from .array_kernels import form_beams

_NO_WEIGHTS = np.empty((0, 0, 0), np.complex128)


class Transient(NamedTuple):
    """The ``step`` from new weights back to the old, which falls to 1% in ``settling`` vectors."""

    step: Matrix
    settling: float
    age: int

    @property
    def remaining(self) -> int:
        """After three settling times the step has fallen to 1e-6, below single precision."""
        return max(math.ceil(3 * self.settling) - self.age, 0)


_SETTLED = Transient(np.empty((0, 0), np.complex128), 0.0, 0)


class Beamformer:
    """Applies F and then the ``amplifier``, or if ``receiving`` applies W^H."""

    def __init__(
        self, antennas: int, chains: int, receiving: bool, amplifier: RappAmplifier | None = None
    ) -> None:
        self._receiving = receiving
        self._shape = (chains, antennas) if receiving else (antennas, chains)
        self._curve = amplifier.curve if amplifier else NO_CURVE
        self._matrix = np.empty(self._shape, np.complex64)
        self._weights: Matrix | None = None
        self._packed = packing(1, *self._shape)
        form_beams.load()

    def apply(
        self,
        weights: Matrix,
        x: Frame,
        out: Frame,
        turns: Sequence[int] = (),
        transient: Transient | None = None,
    ) -> None:
        """Fill ``out``. New ``weights`` ``([count,] antennas, chains)`` must be a new array.

        Those of a stack take turns, and ``turns`` has the row at which each turn ends.
        Without it, each takes an equal share of the vectors.
        """
        outputs, inputs = self._shape
        x = as_input("x", x, np.complex64, inputs)
        check_output("out", out, np.complex64, (len(x), outputs))
        count = len(weights) if weights.ndim == 3 else 1
        ends, unpacked = turn_ends(count, len(x), turns), _NO_WEIGHTS
        if weights is not self._weights:
            shape = (inputs, outputs) if self._receiving else self._shape
            self._weights, unpacked = weights, weights.reshape(count, *shape)
            if count != len(self._packed[0]):
                self._packed = packing(count, outputs, inputs)
        x = x.copy() if np.may_share_memory(x, out) else x
        settling = (*transient, transient.remaining) if transient else (*_SETTLED, 0)
        shifters = self._receiving, unpacked, ends, *self._packed, self._matrix, *settling
        form_beams(x, out, *shifters, self._curve, scratch_for(outputs, inputs))
