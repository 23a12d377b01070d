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
from .passage import Obstacle, independent_noise, sole_reader


@dataclass(frozen=True)
class Hearing:
    """``combiners`` has one for each MS, in their order."""

    medium: ChannelEmulator
    combiners: Sequence[AnalogCombiner]

    @classmethod
    def behind(cls, medium: ChannelEmulator, graph: Graph, nodes: Mapping[str, str]) -> "Hearing":
        """An `Obstacle` is raised unless each MS's samples go only to an array that is a matrix.

        A subclass may do anything in its ``work``, so it does not count.
        """
        if type(medium) is not ChannelEmulator or medium.nonlinearity():
            raise Obstacle(medium.nonlinearity() or "it is a subclass", medium.name)
        combiners = []
        for user in range(medium.users):
            block = sole_reader(graph, nodes, medium, f"ms{user}")
            if type(block) is not AnalogCombiner or block.digital:
                raise Obstacle("it follows the medium, and is not a plain hybrid array", block.name)
            if (reason := block.nonlinearity()) and not block._fusion_end():
                raise Obstacle(reason, block.name)
            combiners.append(block)
        if (
            len({each._inner_width() if each._fusion_end() else each.chains for each in combiners})
            > 1
        ):
            raise Obstacle("the arrays behind it are not all alike", medium.name)
        return cls(medium, combiners)

    def listen(self, responses: Mapping[str, Response]) -> Response:
        """Have the medium filter through these arrays from now on, and return their noise."""
        matrices = np.array([responses[each.name].matrix for each in self.combiners])
        self.medium.listen_through(adjoint(matrices))
        noise = independent_noise(self.medium._noise_power * matrices @ adjoint(matrices))
        return Response(np.eye(len(noise)), noise_factor=noise)
