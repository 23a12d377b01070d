"""The antennas of a full-digital station, which has no shifters before them."""

import numpy as np

from ...mimo.kernels import Product
from ..devices.interfaces import ArrayCapabilities, Frame, Matrix, Request
from ..profile import ArrayProfile, Profile
from .amplifier import RappAmplifier
from .array import antenna_faults


class EmulatedAntennas:
    """What remains of a profile's array without its shifters: dead antennas, coupling, amplifiers.

    The same antennas are dead as in the hybrid station of that profile.
    """

    def __init__(self, profile: Profile, request: Request) -> None:
        part: ArrayProfile = getattr(profile, request.side).array
        alive, coupling = antenna_faults(part, profile.seed, request)
        panel = ArrayCapabilities(request.antennas, request.antennas, 0, rows=request.rows)
        direct = np.diag(alive.astype(np.complex128))
        self._weights: Matrix = direct + coupling * panel.neighbour_sum(direct)
        self._product = Product(self._weights if request.side == "bs" else self._weights.conj().T)
        self._amplifier = None
        if part.backoff_db is not None:
            saturation = 10 ** (part.backoff_db / 10) / request.antennas
            self._amplifier = RappAmplifier(saturation, part.rapp_smoothness)
        self.nonlinearity = "its amplifiers compress" if self._amplifier else None

    def linear_response(self) -> Matrix:
        """F or W, ``(antennas, antennas)``, for small signals."""
        return self._weights

    def apply(self, x: Frame, out: Frame) -> Frame:
        """From the chains to the air at the BS, and from the air to the chains at an MS."""
        self._product.apply(x, out)
        if self._amplifier:
            self._amplifier.apply(out)
        return out
