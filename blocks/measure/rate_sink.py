"""Where a link is measured."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...mimo.measurement import measured_rates, measured_sinr_db
from ...phy.modulation import BytePacker, demodulate
from ...runtime import Message, Stream, param
from ...runtime.frames import Array
from ..roles import Role
from ..transmit.symbol_source import PAYLOAD_TAG, Symbols

_KEPT_VECTORS = 512
_BY_STREAM = ("bits", "bit_errors", "symbols", "error_power", "sent_power", "sinr_db")
_BY_USER = ("vectors", "rate", "rate_vectors", "rate_measured", "rate_measured_vectors")


class RateSink(Symbols, name="rate_sink"):
    """Measures rate, SINR, EVM and BER of equalized symbols against the source's reference.

    Streams that are off are no part of any figure.
    """

    file: Path | None = param("Write the payload that was received to this file.", default=None)
    force: bool = param("Replace that file if it exists.", default=False)

    roles = Role.SINK
    replayable = True
    inputs = (
        Stream("in", width="width"),
        Stream("reference", width="width", dtype="reference_type"),
        Message("link", optional=True),
    )

    def preflight(self) -> None:
        if self.file and self.file.exists() and not self.force:
            raise ValueError(f"{self.file} exists; --force replaces it")
        if self.file and not self.file.parent.is_dir():
            raise ValueError(f"{self.file} cannot be written: there is no such folder")

    def start(self) -> None:
        super().start()
        self._formula: Array | None = None
        self._epoch = -1
        self._last = np.empty((0, self.width), np.complex64)
        totals: dict[str, Array] = {key: np.zeros((self.users, self.streams)) for key in _BY_STREAM}
        totals |= {key: np.zeros(self.users) for key in _BY_USER}
        # Past epochs and the present one, replaced together so that a monitor can read them.
        self._state: tuple[dict[str, Array], _Epoch | None] = (totals, None)
        self._packer, self._bytes_left = BytePacker(), 0
        self._output: BinaryIO | None = self.file.open("wb") if self.file else None

    def close(self) -> None:
        if self._output:
            self._output.close()

    def on_link(self, message: dict[str, Any]) -> None:
        super().on_link(message)
        self._formula = message["rates"]

    def work(self, received: Array, reference: Array) -> None:
        if self.frame.epoch != self._epoch:
            self._epoch = self.frame.epoch
            self._tally = self._kernels.Tally(self.users, self.streams, self._bits)
            self._state = self._totals(), (self._tally, self._bits, self._active, self._formula)
        self._tally.add(received, reference)
        self._last = received
        if self._output:
            self._write(self._output, received)

    def snapshot(self) -> dict[str, Any]:
        """The sums so far, from which :func:`figures` works, and the latest symbols."""
        return {
            "totals": self._totals(),
            "epoch": self._epoch,
            "symbols": self._last[:_KEPT_VECTORS].copy(),
            "bits": self._bits,
            "active": self._active,
        }

    result = snapshot

    def _write(self, output: BinaryIO, received: Array) -> None:
        for tag in self.frame.tags:
            if tag.key == PAYLOAD_TAG:
                self._bytes_left = tag.value
        data = self._packer.pack(demodulate(received, self._bits), self._bits)
        self._bytes_left -= output.write(data[: self._bytes_left])

    def _totals(self) -> dict[str, Array]:
        past, present = self._state
        if present is None or not present[0].vectors:
            return past
        tally, bits, active, formula = present
        shape, vectors = (self.users, self.streams), tally.vectors
        active = active.reshape(shape)
        errors, sent = tally.error_error, tally.sent_sent
        error_power, sent_power = (m.diagonal(0, 1, 2).real * active for m in (errors, sent))
        rates = measured_rates(errors, tally.error_sent, sent, active, vectors)
        known = np.isfinite(rates)
        added = {
            "bits": vectors * bits.reshape(shape).astype(float),
            "bit_errors": tally.bit_errors.reshape(shape),
            "symbols": vectors * active,
            "error_power": error_power,
            "sent_power": sent_power,
            "sinr_db": vectors * measured_sinr_db(error_power, sent_power),
            "vectors": vectors,
            "rate": 0 if formula is None else vectors * formula,
            "rate_vectors": 0 if formula is None else vectors,
            "rate_measured": vectors * np.where(known, rates, 0),
            "rate_measured_vectors": vectors * known,
        }
        return {key: total + added[key] for key, total in past.items()}


_Epoch = tuple[Any, Array, Array, Array | None]


def figures(totals: dict[str, Array], user: int | None = None) -> dict[str, Any]:
    """The figures of one user or of all, from a sink's sums or the difference of two.

    Rates are means over the vectors, and the SINR a mean in dB over the symbols sent.
    What there was nothing to measure by is None.
    """
    rows = slice(None) if user is None else slice(user, user + 1)
    sums = {key: float(total[rows].sum()) for key, total in totals.items()}

    def ratio(above: str, below: float) -> float | None:
        return sums[above] / float(below) if below > 0 else None

    error = ratio("error_power", sums["sent_power"])
    return {
        "sum_rate": ratio("rate", totals["rate_vectors"][0]),
        "sum_rate_measured": ratio("rate_measured", totals["rate_measured_vectors"][0]),
        "sinr_db": ratio("sinr_db", sums["symbols"]),
        "evm": None if error is None else max(error, 0.0) ** 0.5,
        "ber": ratio("bit_errors", sums["bits"]),
        "bits": int(sums["bits"]),
        "bit_errors": int(sums["bit_errors"]),
        "active_streams": ratio("symbols", totals["vectors"][0]),
        "bits_per_vector": ratio("bits", totals["vectors"][0]) if sums["bits"] else None,
        "vectors": int(totals["vectors"][0]),
    }
