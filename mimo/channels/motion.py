"""How finely a moving channel must be followed: in steps, or by a polynomial through a few nodes.

An error here is a power relative to the signal's. ``cycles`` is the largest Doppler shift times
the time that is to be covered.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..matrices import Real

# The error may be this part of the noise, beside the strongest signal that the arrays can give.
_SHARE_OF_NOISE = 0.05
# However strong the noise is, and however weak.
_LARGEST_ERROR, _SMALLEST_ERROR = 1e-3, 1e-10
# Each node costs a pass over the samples, and holds a filter in memory.
_MOST_NODES = 4


def allowed_error(snr_db: float, shape: tuple[int, ...]) -> float:
    """An error that stays well below the noise, on a channel ``(users, ms, bs)`` at this SNR."""
    users, ms_antennas, bs_antennas = shape
    strongest = 10 ** (snr_db / 10) * ms_antennas * bs_antennas / min(users, bs_antennas)
    return float(min(max(_SHARE_OF_NOISE / strongest, _SMALLEST_ERROR), _LARGEST_ERROR))


def steps_needed(cycles: float, error: float) -> int:
    """In how many equal steps a channel may move, if each has the value at its middle."""
    # Over a Jakes spectrum, a step of c cycles has a mean squared error of (2πc)²/24.
    return max(1, math.ceil(2 * math.pi * cycles / math.sqrt(24 * error)))


@dataclass(frozen=True)
class Interpolation:
    """Polynomials through ``nodes`` values in each piece of time. Pieces share their end nodes.

    So the interpolated channel is exact where two pieces meet, and has no jump.
    """

    piece_seconds: float
    nodes: int

    @classmethod
    def over(cls, seconds: float, doppler_hz: float, error: float) -> "Interpolation":
        """The cheapest whose pieces fill that time."""

        def most_cycles(nodes: int) -> float:
            # A path is off by at most 4·(πc/2)ⁿ/n! over a piece of c cycles.
            return float(
                2 / math.pi * (math.sqrt(error) * math.factorial(nodes) / 4) ** (1 / nodes)
            )

        cycles = doppler_hz * seconds
        nodes = next((n for n in range(2, _MOST_NODES) if cycles <= most_cycles(n)), _MOST_NODES)
        return cls(seconds / max(1, math.ceil(cycles / most_cycles(nodes))), nodes)

    def instant(self, node: int) -> float:
        """The time of a node. Piece n has those from n·(nodes − 1) on."""
        piece, within = divmod(node, self.nodes - 1)
        return float((piece + self._places[within]) * self.piece_seconds)

    def weights(self, piece: int, seconds: Real) -> Real:
        """``(nodes, times)``: what each of a piece's nodes counts for at these times."""
        places, at = self._places, seconds / self.piece_seconds - piece
        others = (np.delete(places, node)[:, None] for node in range(self.nodes))
        return np.array(
            [((at - o) / (own - o)).prod(axis=0) for own, o in zip(places, others, strict=True)]
        )

    @cached_property
    def _places(self) -> Real:
        """Chebyshev's extreme points, from 0 to 1."""
        return (1 - np.cos(np.linspace(0, np.pi, self.nodes))) / 2
