"""The formula's view of a link whose controller does not know the whole truth."""

import math
from typing import Any

import numpy as np

from ... import mimo
from ...mimo.arrays import antenna_count
from ...mimo.estimation.estimators import error_energies
from ...mimo.matrices import adjoint
from ...mimo.rates import reception
from ...runtime import Block, Message, param
from ...runtime.stream.frames import Array
from ..control.controller import describe_design
from ..messages import (
    ANY_CHANNEL,
    ASSESSED_LINK,
    ESTIMATES,
    LINK,
    PRECODER,
    REALIZED_ARRAY,
    REALIZED_BASEBAND,
    REALIZED_MS,
)
from ..parameter_types import Count, Decibels
from ..roles import Role
from .digital_twin import DigitalTwin, Twin
from .totals import FIRST_EPOCHS

# The twin waits until this much of channels has gathered, since several cost less than each alone.
_HELD_BYTES = 2**22


class Assessor(Block, name="assessor"):
    """Works out each epoch's rates from the true channel and the weights that devices realized.

    It stands between the controller's ``link`` output and the sink. Nothing that it learns reaches
    the link. Its result has the errors of training, and the power and rates from which bit/J is
    computed.
    """

    users: Count = param("The number of mobile stations (MSs).")
    snr_db: Decibels = param("The channel's SNR.", default=0.0, unit="dB", live=True)
    sample_rate_hz: float = param(
        "The number of vectors that the link sends in a second.", default=100e6, unit="Hz", gt=0
    )
    power_w: float | None = param(
        "The power that the hybrid link draws.", default=None, unit="W", gt=0
    )
    digital_power_w: float | None = param(
        "The power that a full-digital link would draw. If `power_w` is set too, full-digital BD "
        "is rated beside the link.",
        default=None,
        unit="W",
        gt=0,
    )
    twin: Twin | None = param(
        "The fields of a `DigitalTwin`. With them, the rate of that full-digital link is also "
        "measured from samples.",
        default=None,
    )

    roles = Role.ASSESSOR
    inputs = (
        Message("link", holds=LINK),
        Message("channel", holds=ANY_CHANNEL),
        Message("precoder", holds=PRECODER),
        Message("rf", holds=REALIZED_ARRAY),
        Message("ms", count="users", holds=REALIZED_MS),
        Message("baseband", count="users", optional=True, holds=REALIZED_BASEBAND),
        Message("estimates", optional=True, holds=ESTIMATES),
    )
    outputs = (Message("out", holds=ASSESSED_LINK),)

    def bytes_held(self, vectors: int, width: int) -> int:
        """The twin has a chain for each antenna, and so square matrices of that size."""
        if not self.twin:
            return 0
        bs, ms = (antenna_count(self.twin[key]) for key in ("bs_antennas", "ms_antennas"))
        return 64 * (bs * bs + 2 * ms * ms)

    def start(self) -> None:
        self._latest: tuple[Array, mimo.Design] | None = None
        self._twin = DigitalTwin(**self.twin) if self.twin else None
        self._first: dict[str, list[float | None]] = {
            key: [] for key in ("own", "digital", "measured", "delivered")
        }
        self._errors = {"equivalent": np.zeros(2), "intermediate": np.zeros(2)}
        self._unmeasured: list[Array] = []
        self._twin_snr_db = self.snr_db

    def changed(self) -> None:
        self._measure_twin()
        self._twin_snr_db = self.snr_db

    def finish(self) -> None:
        self._measure_twin()

    def work(self) -> None:
        # Every input is read in every epoch, or its sender would be held up.
        link, channel, precoder, rf = map(self.receive, ("link", "channel", "precoder", "rf"))
        receivers = [self.receive(f"ms{user}") for user in range(self.users)]
        if self.connected("baseband0"):  # each MS is two blocks, and each tells its own weights
            receivers = [ms | self.receive(f"baseband{k}") for k, ms in enumerate(receivers)]
        estimates = self.receive("estimates") if self.connected("estimates") else {}
        if any(stage["matrix"] is None for stage in (rf, *receivers)):
            self.publish("out", link | {"rates": None, "sinr": None})
            return
        matrix, baseband = channel["matrix"], precoder["matrix"]
        design = mimo.Design(
            rf["matrix"],
            baseband * math.sqrt(baseband.shape[1]),
            np.array([receiver["matrix"] for receiver in receivers]),
            np.array([receiver["baseband"] for receiver in receivers]),
        )
        _, sinr, rates = reception(matrix, design, self.snr_db)
        self.publish("out", link | {"rates": rates, "sinr": sinr})
        self._latest = matrix, design
        if len(self._first["own"]) < FIRST_EPOCHS:
            self._rate_for_energy(matrix, float(rates.sum()), baseband.shape[1] // self.users)
        if estimates:
            intermediate = adjoint(design.rf_combiners) @ matrix
            truths = {"intermediate": intermediate, "equivalent": intermediate @ design.rf_precoder}
            for name, truth in truths.items():
                self._errors[name] += error_energies(estimates[name], truth)

    def _rate_for_energy(self, channel: Array, rate: float, streams: int) -> None:
        self._first["own"].append(rate)
        if self.power_w and self.digital_power_w:
            digital = mimo.design(channel, "bd", streams=streams, snr_db=self.snr_db)
            self._first["digital"].append(float(mimo.sum_rate(channel, digital, self.snr_db)))
            self._unmeasured.append(channel)
            if len(self._unmeasured) * channel.nbytes >= _HELD_BYTES:
                self._measure_twin()

    def _measure_twin(self) -> None:
        channels, self._unmeasured = self._unmeasured, []
        if self._twin and channels:
            seed = self.random_key("twin", len(self._first["measured"]))
            found = self._twin.measure(channels, self._twin_snr_db, seed)
            self._first["measured"] += found["first_rates"]
            rate = found["delivered_rate"] if self._twin.is_steady else None
            self._first["delivered"] += [rate] * len(channels)

    def snapshot(self) -> dict[str, Any] | None:
        """The latest weights as they were realized, in the form of the controller's result."""
        return describe_design(*self._latest) if self._latest else None

    def result(self) -> dict[str, Any] | None:
        if not self._latest:
            return None
        own = {"power_w": self.power_w or self.digital_power_w, "sum_rate": self._first["own"]}
        costs = {"hybrid" if self.power_w else "full_digital": own} if own["power_w"] else {}
        if self._first["digital"]:
            rates = {key: self._first[key] for key in ("measured", "delivered")}
            rates["sum_rate"] = self._first["digital"]
            costs["full_digital"] = {"power_w": self.digital_power_w, **rates}
        errors = {
            name: 10 * math.log10(error / truth) if error and truth else None
            for name, (error, truth) in self._errors.items()
        }
        return describe_design(*self._latest) | {
            "assessment": {
                "estimation_error_db": errors["equivalent"],
                "sweep_error_db": errors["intermediate"],
            },
            "costs": costs,
            "bandwidth_hz": self.sample_rate_hz,
        }
