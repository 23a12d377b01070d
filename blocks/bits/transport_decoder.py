"""The MSs' end of a coded link."""

import numpy as np

from ...phy.coding.transport import ITERATIONS
from ...runtime import Message, Stream, param
from ...runtime.stream.frames import Array
from ..messages import Acks, TransportBlocks
from .coded_slots import CodedSlots, Iterations


class TransportDecoder(CodedSlots, name="transport_decoder"):
    """Decodes the transport blocks in a ``soft_demapper``'s slots, and combines retransmissions."""

    iterations: Iterations = param(
        "The largest number of decoder iterations for a code block.", default=ITERATIONS
    )

    replayable = True
    inputs = (Stream("in", width="soft_width", dtype="int8", multiple="resource_elements"),)
    outputs = (
        Message("blocks", optional=True, holds=TransportBlocks),
        Message("acks", optional=True, holds=Acks),
    )

    def start(self) -> None:
        from ...phy.coding import demapper, harq

        super().start()
        harq.load_kernels()
        self._gather = demapper.gather_all
        self._receiver = harq.Receiver(self._layout, self.iterations)

    def work(self, soft: Array) -> None:
        for rows, grants, payload_bytes in self.slots():
            columns = [grant.columns for grant in grants]
            words = self._gather(self._layout, soft[rows].view(np.uint64), columns)
            payloads = self._receiver.receive_all(grants, words)
            self.publish("acks", {"passed": [each is not None for each in payloads]})
            blocks: TransportBlocks = {
                "grants": [grant._asdict() for grant in grants],
                "data": [None if each is None else each.tobytes() for each in payloads],
                "resource_elements": self.resource_elements,
                "payload_bytes": payload_bytes,
            }
            self.publish("blocks", blocks)
