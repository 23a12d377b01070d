"""Where a link is measured."""

import threading
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ...phy.modulation import BytePacker, demodulate
from ...runtime import Message, Stream, param
from ...runtime.authoring.batches import epochs_in_hand, rows_by_epoch
from ...runtime.stream.frames import Array
from ..bits.payload import PayloadWriter
from ..bits.symbol_source import PAYLOAD_TAG, Symbols
from ..messages import Loading
from ..roles import Role
from .band_counter import BandCounter
from .carrier_counter import CarrierCounter
from .totals import Totals


class RateSink(Symbols, name="rate_sink", batches=True):
    """Measures rate, SINR, EVM and BER of equalized symbols against the source's reference.

    Streams that are off are no part of any figure. With ``ofdm``, it measures each subcarrier
    apart, and its result adds ``band``: the latest epoch's measured ``sinr_db``
    ``(frequencies, users)``, about each of ``offsets_hz``.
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
        Stream("in", width="width", multiple="data_elements"),
        Stream("reference", width="width", dtype="reference_type", multiple="data_elements"),
        Message("link", optional=True, holds=Loading),
    )

    def preflight(self) -> None:
        if self.file:
            PayloadWriter.check(self.file, self.force)

    def start(self) -> None:
        super().start()
        # A tally is added to in place, so a snapshot must not read it in the middle of a frame.
        self._counting = threading.Lock()
        self._epoch, self._length = -1, 0
        #: The number of epochs of each length before this one.
        self._lengths: Counter[int] = Counter()
        self._received: Array | None = None
        totals = Totals.empty(self.users, self.streams, self.most_bits, self.most_sum_bits)
        grid, labelled = self.grid, self.modulation != "gaussian"
        self._counter = BandCounter(totals, grid, labelled) if grid else CarrierCounter(totals)
        self._packer, self._payload = (
            BytePacker(),
            PayloadWriter(self.file, self.force, self.warn),
        )

    def close(self) -> None:
        self._payload.close()

    def work(self, received: Array, reference: Array) -> None:
        epochs, cuts = epochs_in_hand(self), self.frame.cuts
        for place, rows in rows_by_epoch(self, len(received)):
            ends = (
                [end - rows.start for end in cuts.ends if rows.start < end < rows.stop]
                if cuts
                else []
            )
            with self._counting:
                self._loading = self._loadings[place]
                self._count(epochs[place], received[rows], reference[rows], ends)
        if self.file:
            self._write(received)

    def finish(self) -> None:
        self._payload.finish(self.stopping)
        if epochs := int(self._counter.totals().sums["lost"].max()):
            self.warn(
                f"it got samples that are NaN or infinite in {epochs:,} epoch{'s' * (epochs > 1)}, "
                "in which those users' measured rates count as 0"
            )

    def snapshot(self) -> dict[str, Any]:
        """The sums so far, from which :func:`figures` works, and the latest symbols.

        ``first_rates`` is the measured sum rate of each of the first epochs. ``delivered_rate`` is
        the whole run's sum rate that the symbols support, up to the bits that they carry.
        ``epoch_lengths`` has pairs of a length in vectors and the number of such epochs.
        """
        with self._counting:
            totals, epoch = self._counter.totals(), self._epoch
            lengths = self._lengths + Counter([self._length] * (epoch >= 0))
            if self._received is None:
                symbols = np.empty((0, self.width), np.complex64)
                bits, active = self._loading["bits"], self._loading["active"]
                picture: dict[str, Any] = {"symbols": symbols, "bits": bits, "active": active}
            else:
                picture = self._counter.picture(self._received)
        vectors, delivered = totals.sums["rate_measured_vectors"][0], totals.sums["rate_delivered"]
        return picture | {
            "totals": totals.sums,
            "first_rates": totals.first_rates,
            "delivered_rate": max(float(delivered.sum() / vectors), 0.0) if vectors else None,
            "epoch": epoch,
            "epochs": lengths.total(),
            "epoch_lengths": [list(pair) for pair in lengths.items()],
        }

    result = snapshot

    def _count(self, epoch: int, received: Array, reference: Array, ends: list[int]) -> None:
        """Some frames of one epoch, of which all but the last have their ``ends`` given."""
        if epoch != self._epoch:
            self._lengths[self._length] += self._epoch >= 0
            self._epoch, self._length = epoch, 0
            self._counter.begin(self._loading)
        self._counter.add(received, reference, ends)
        self._received = received[ends[-1] :] if ends else received
        self._length += len(received)

    def _write(self, received: Array) -> None:
        for tag in self.frame.tags:
            if tag.key == PAYLOAD_TAG:
                self._payload.size = tag.value
        bits = self._bits_in_row
        for slot in np.split(received, len(received) // (self.data_elements or len(received))):
            labels = self._scrambled(demodulate(slot.reshape(-1, len(bits)), bits))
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
