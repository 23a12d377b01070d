"""From equalized symbols to soft bits, and to the MSs' reports."""

import numpy as np

from ...phy.coding.adaptation import effective_sinr_db, sampled
from ...runtime import Message, Stream
from ...runtime.stream.frames import Array
from ..messages import Loading, Reports
from .coded_slots import CodedSlots


class SoftDemapper(CodedSlots, name="soft_demapper"):
    """Turns the equalized slots of a ``transport_encoder`` into soft bits.

    ``out`` has eight for each symbol, of which the modulation uses the first: 4·log P(0)/P(1).
    Each element's linear SINR comes from its user's stream ``sinr``, or else from
    ``subcarrier_sinr`` or ``sinr`` in ``link``. The pilots correct it, and the gain. With pilots,
    neither input is needed.
    ``reports`` has each grant's effective ``sinr_db``, for QPSK to 256-QAM, once a slot.
    """

    replayable = True
    inputs = (
        Stream("in", width="width", multiple="resource_elements"),
        Stream("sinr", width="streams", dtype="float32", count="users", optional=True),
        Message("link", optional=True, holds=Loading),
    )
    outputs = (
        Stream("out", width="soft_width", dtype="int8"),
        Message("reports", optional=True, holds=Reports),
    )

    def start(self) -> None:
        from ...phy.coding import demapper, harq

        super().start()
        told = [self.connected(f"sinr{user}") for user in range(self.users)]
        if any(told) and not all(told):
            raise ValueError(f'connect "sinr{told.index(False)}" too, or none of those inputs')
        if not (len(self._layout.pilots) or any(told) or self.connected("link")):
            raise ValueError('pilots = 0 needs the SINR from the input "sinr0" or "link"')
        harq.load_kernels()
        self._kernels = demapper
        self._checked: Array | None = None
        self._told: Array = np.full((1, self.width), demapper.UNKNOWN_SINR, np.float32)

    def on_link(self, message: Loading) -> None:
        sinr = message.get("subcarrier_sinr", message["sinr"])
        self._told = np.asarray(sinr, np.float32).reshape(-1, self.width)

    def work(self, symbols: Array, *sinrs: Array) -> Array:
        # Copying each user's vector as one item is far quicker than number by number.
        item = np.dtype((np.void, 4 * self.streams))
        sinr = None if sinrs[0] is None else np.hstack([s.view(item) for s in sinrs]).view("f")
        self._check_numbers(symbols, self._told if sinr is None else sinr)
        out, layout = self.buffer(len(symbols), self.soft_width, dtype=np.int8), self._layout
        for rows, grants, _ in self.slots():
            claimed, bits = self._told if sinr is None else sinr[rows], [0] * self.width
            for grant in grants:
                order = layout.granted(grant).bits_per_symbol
                for column in grant.columns:
                    bits[column] = order
            distortion = self._kernels.measure(layout, symbols[rows], claimed)
            words = out[rows].view(np.uint64)
            self._kernels.demap(layout, symbols[rows], claimed, bits, distortion, words)
            if self.connected("reports"):
                measured = distortion.applied_to(sampled(claimed))
                reported = effective_sinr_db(measured, [grant.columns for grant in grants])
                self.publish("reports", {"sinr_db": reported})
        return out

    def _check_numbers(self, symbols: Array, sinr: Array) -> None:
        # One pass of BLAS is much quicker than a test of each sample.
        if not np.isfinite(np.vdot(symbols, symbols)) and not np.isfinite(symbols).all():
            vector = self.frame.offset + np.isfinite(symbols).all(axis=1).argmin()
            raise ValueError(f"vector {vector} holds NaN or infinity, so it has no LLRs")
        if sinr is not self._checked and not 0 <= sinr.min() <= sinr.max() < np.inf:
            raise ValueError(
                f"the SINR runs from {sinr.min():g} to {sinr.max():g}, but it must be finite and "
                "0 or more: it is a linear ratio, not in dB"
            )
        self._checked = sinr
