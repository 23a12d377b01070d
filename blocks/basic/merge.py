"""Several streams as one."""

import numpy as np

from ...runtime import Stream, param
from ...runtime.stream.frames import Array
from ..linear.block import LinearBlock
from ..linear.response import Response
from ..roles import Role


class Merge(LinearBlock, name="merge", batches=True):
    """Puts several streams side by side in one."""

    streams: int = param("The number of inputs.", ge=1, le=1024)
    width: int = param("The width of each input.", ge=1)

    roles = Role.MERGE
    replayable = True
    inputs = (Stream("in", width="width", count="streams"),)
    outputs = (Stream("out", width="total"),)

    @property
    def total(self) -> int:
        return self.streams * self.width

    def linear_map(self) -> Response:
        return Response(np.eye(self.total))

    def work(self, *arrays: Array) -> Array:
        out = self.buffer(len(arrays[0]), self.total)
        # Copying each input's vector as one item is far quicker than sample by sample.
        item = np.dtype((np.void, self.width * out.itemsize))
        np.concatenate([x.view(item) for x in arrays], axis=1, out=out.view(item))
        return out
