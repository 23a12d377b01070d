"""The antennas of a full-digital station, which has no shifters before them."""

import numpy as np

from ..devices.interfaces import ArrayCapabilities, Frame, Matrix, Request
from ..profile import ArrayProfile, Profile
from .amplifier import RappAmplifier
from .array import antenna_faults
from .beamformer import Beamformer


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
        amplifier = None
        if part.backoff_db is not None:
            saturation = 10 ** (part.backoff_db / 10) / request.antennas
            amplifier = RappAmplifier(saturation, part.rapp_smoothness)
        self.nonlinearity = "its amplifiers compress" if amplifier else None
        receiving = request.side == "ms"
        self._beamformer = Beamformer(request.antennas, request.antennas, receiving, amplifier)

    def linear_response(self) -> Matrix:
        """F or W, ``(antennas, antennas)``, for small signals."""
        return self._weights

    def apply(self, x: Frame, out: Frame) -> Frame:
        """From the chains to the air at the BS, and from the air to the chains at an MS."""
        self._beamformer.apply(self._weights, x, out)
        return out
