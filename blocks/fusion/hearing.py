"""A medium with delays and the MSs' arrays behind it, as one filter on time samples.

This is what is left to fuse on a grid where the whole `Passage` cannot be. It holds for any
waveform, delays and motion, and the filter has an output for each chain instead of each antenna.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...mimo.matrices import adjoint
from ...runtime import Graph
from ..linear.response import Response
from ..medium.emulator import ChannelEmulator
from ..station.combiners import AnalogCombiner
from .passage import independent_noise


@dataclass(frozen=True)
class Hearing:
    """``combiners`` has one for each MS, in their order."""

    medium: ChannelEmulator
    combiners: Sequence[AnalogCombiner]

    @classmethod
    def behind(
        cls, medium: ChannelEmulator, graph: Graph, nodes: Mapping[str, str]
    ) -> "Hearing | None":
        """None unless each MS's samples go to nothing but an array that is a matrix.

        A subclass may do anything in its ``work``, so it does not count.
        """
        combiners = []
        for user in range(medium.users):
            readers = [c.target for c in graph.connections if c[:2] == (medium.name, f"ms{user}")]
            if len(readers) != 1 or nodes.get(readers[0]) != nodes.get(medium.name):
                return None
            block = graph.blocks[readers[0]]
            if type(block) is not AnalogCombiner or block.digital:
                return None
            if block.nonlinearity() and not block._fusion_end():
                return None
            combiners.append(block)
        widths = {each._inner_width() if each._fusion_end() else each.chains for each in combiners}
        is_plain = (
            type(medium) is ChannelEmulator and not medium.nonlinearity() and len(widths) == 1
        )
        return cls(medium, combiners) if is_plain else None

    def listen(self, responses: Mapping[str, Response]) -> Response:
        """Have the medium filter through these arrays from now on, and return their noise."""
        matrices = np.array([responses[each.name].matrix for each in self.combiners])
        self.medium.listen_through(adjoint(matrices))
        noise = independent_noise(self.medium._noise_power * matrices @ adjoint(matrices))
        return Response(np.eye(len(noise)), noise_factor=noise)
