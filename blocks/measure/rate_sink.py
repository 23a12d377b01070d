"""Where a link is measured."""

import threading
from pathlib import Path
from typing import Any

import numpy as np

from ...phy.modulation import BytePacker, demodulate
from ...runtime import Message, Stream, param
from ...runtime.stream.frames import Array
from ..messages import LINK
from ..payload import PayloadWriter
from ..roles import Role
from ..spans import epochs_in_frame, messages_of_frame
from ..transmit.symbol_source import PAYLOAD_TAG, Symbols
from .totals import Epoch, Totals

_KEPT_VECTORS = 512


class RateSink(Symbols, name="rate_sink"):
    """Measures rate, SINR, EVM and BER of equalized symbols against the source's reference.

    Streams that are off are no part of any figure.
    """

    file: Path | None = param(
        "Write the payload that was received to this file, once all of it has been sent.",
        default=None,
    )
    force: bool = param("Replace `file` if it exists.", default=False)
    most_bits: float | None = param(
        "The number of bits that a user's ADCs put out for each vector. The user's measured rate "
        "is capped at this value.",
        default=None,
        gt=0,
    )
    most_sum_bits: float | None = param(
        "The number of bits that the BS's DACs take for each vector. The measured sum rate is "
        "capped at this value.",
        default=None,
        gt=0,
    )

    roles = Role.SINK
    replayable = True
    inputs = (
        Stream("in", width="width"),
        Stream("reference", width="width", dtype="reference_type"),
        Message("link", optional=True, holds=LINK),
    )

    def preflight(self) -> None:
        if self.file:
            PayloadWriter.check(self.file, self.force)

    def start(self) -> None:
        super().start()
        self._formula: Array | None = None
        # A tally is added to in place, so a snapshot must not read it in the middle of a frame.
        self._counting = threading.Lock()
        self._epoch = -1
        self._last = np.empty((0, self.width), np.complex64), self._bits, self._active
        self._totals = Totals.empty(self.users, self.streams, self.most_bits, self.most_sum_bits)
        self._packer, self._payload = (
            BytePacker(),
            PayloadWriter(self.file, self.force, self.warn),
        )

    def close(self) -> None:
        self._payload.close()

    def on_link(self, message: dict[str, Any]) -> None:
        super().on_link(message)
        self._formula = message["rates"]

    def work(self, received: Array, reference: Array) -> None:
        epochs = epochs_in_frame(self)
        length = len(received) // epochs
        for number, message in enumerate(messages_of_frame(self, "link") if epochs > 1 else [None]):
            if message:
                self.on_link(message)
            rows = slice(number * length, (number + 1) * length)
            with self._counting:
                self._count(self.frame.epoch + number, received[rows], reference[rows])
        if self.file:
            self._write(demodulate(received, self._bits), self._bits)

    def finish(self) -> None:
        self._payload.finish(self.stopping)
        if epochs := int(self._totals.settled().sums["lost"].max()):
            self.warn(
                f"it got samples that are NaN or infinite in {epochs:,} epoch{'s' * (epochs > 1)}, "
                "in which those users' measured rates count as 0"
            )

    def snapshot(self) -> dict[str, Any]:
        """The sums so far, from which :func:`figures` works, and the latest symbols.

        ``first_rates`` is the measured sum rate of each of the first epochs. ``delivered_rate`` is
        the whole run's sum rate that the symbols support, up to the bits that they carry.
        """
        with self._counting:
            return self._reading()

    result = snapshot

    def _reading(self) -> dict[str, Any]:
        totals, (symbols, bits, active) = self._totals.settled(), self._last
        vectors, delivered = totals.sums["rate_measured_vectors"][0], totals.sums["rate_delivered"]
        return {
            "totals": totals.sums,
            "first_rates": totals.first_rates,
            "delivered_rate": max(float(delivered.sum() / vectors), 0.0) if vectors else None,
            "epoch": self._epoch,
            "symbols": symbols[:_KEPT_VECTORS].copy(),
            "bits": bits,
            "active": active,
        }

    def _count(self, epoch: int, received: Array, reference: Array) -> None:
        if epoch != self._epoch:
            self._epoch = epoch
            self._tally = self._kernels.Tally(self.users, self.streams, self._bits)
            begun = Epoch(self._tally, self._bits, self._active, self._formula)
            self._totals = self._totals.including(begun)
        self._tally.add(received, reference)
        self._last = received, self._bits, self._active

    def _write(self, labels: Array, bits: Array) -> None:
        for tag in self.frame.tags:
            if tag.key == PAYLOAD_TAG:
                self._payload.size = tag.value
        self._payload.append(self._packer.pack(labels, bits))


def figures(totals: dict[str, Array], user: int | None = None) -> dict[str, Any]:
    """The figures of one user or of all, from a sink's sums or the difference of two.

    Rates are means over the vectors, and the SINR a mean in dB over the symbols sent.
    What there was nothing to measure by is None.
    """
    rows = slice(None) if user is None else slice(user, user + 1)
    sums = {key: float(total[rows].sum()) for key, total in totals.items()}

    def ratio(above: str, below: float) -> float | None:
        return sums[above] / float(below) if below > 0 else None

    gaussian = sums["symbols"] and not sums["bits"]
    measured = ratio("rate_measured", totals["rate_measured_vectors"][0])
    supported = ratio("rate_supported", totals["rate_measured_vectors"][0])
    error = ratio("error_power", sums["sent_power"])
    return {
        "sum_rate": ratio("rate", totals["rate_vectors"][0]),
        # With its bias taken off, the estimate of a rate of 0 can fall below it.
        "sum_rate_measured": measured and max(measured, 0.0),
        "sum_rate_supported": supported and max(supported, 0.0),
        "sinr_db": ratio("sinr_db", sums["symbols"]),
        "evm": None if error is None else max(error, 0.0) ** 0.5,
        "ber": ratio("bit_errors", sums["bits"]),
        "bits": int(sums["bits"]),
        "bit_errors": int(sums["bit_errors"]),
        "active_streams": ratio("symbols", totals["vectors"][0]),
        "bits_per_vector": None if gaussian else ratio("bits", totals["vectors"][0]),
        "vectors": int(totals["vectors"][0]),
    }
