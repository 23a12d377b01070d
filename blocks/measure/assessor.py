"""The formula's view of a link whose controller does not know the whole truth."""

import math
from typing import Any

import numpy as np

from ... import mimo
from ...mimo.estimation import error_energies
from ...mimo.matrices import adjoint
from ...mimo.rates import reception
from ...runtime import Block, Message, param
from ...runtime.frames import Array
from ..control.controller import describe_design
from ..parameter_types import Count, Decibels
from ..roles import Role

#: Bit/J rests on a run's first epochs, as a full-digital design costs more than the link's own.
ENERGY_EPOCHS = 32


class Assessor(Block, name="assessor"):
    """Works out each epoch's rates from the true channel and the weights that devices realized.

    It stands between the controller's ``link`` and the sink, and replaces ``rates`` and ``sinr``;
    they are None with real parts, which cannot tell their weights. Nothing that it learns
    reaches the link. Its result holds means over the epochs.
    """

    users: Count = param("Mobile stations.")
    snr_db: Decibels = param("The channel's SNR.", default=0.0, unit="dB", live=True)
    sample_rate_hz: float = param("Vectors a second.", default=100e6, unit="Hz", gt=0)
    power_w: float | None = param("What a hybrid link draws.", default=None, unit="W", gt=0)
    digital_power_w: float | None = param(
        "What a full-digital link draws; with power_w, BD is rated beside the link.",
        default=None,
        unit="W",
        gt=0,
    )

    roles = Role.ASSESSOR
    inputs = (
        Message("link"),
        Message("channel"),
        Message("precoder"),
        Message("rf"),
        Message("ms", count="users"),
        Message("baseband", count="users", optional=True),
        Message("estimates", optional=True),
    )
    outputs = (Message("out"),)

    def start(self) -> None:
        self._latest: tuple[Array, mimo.Design] | None = None
        self._epochs, self._rates = 0, {"hybrid": 0.0, "full_digital": 0.0}
        self._errors = {"equivalent": np.zeros(2), "intermediate": np.zeros(2)}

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
        if self._epochs < ENERGY_EPOCHS:
            self._rate_for_energy(matrix, float(rates.sum()), baseband.shape[1] // self.users)
        if estimates:
            intermediate = adjoint(design.rf_combiners) @ matrix
            truths = {"intermediate": intermediate, "equivalent": intermediate @ design.rf_precoder}
            for name, truth in truths.items():
                self._errors[name] += error_energies(estimates[name], truth)

    def _rate_for_energy(self, channel: Array, rate: float, streams: int) -> None:
        self._epochs += 1
        self._rates["hybrid" if self.power_w else "full_digital"] += rate
        if self.power_w and self.digital_power_w:
            digital = mimo.design(channel, "bd", streams=streams, snr_db=self.snr_db)
            self._rates["full_digital"] += float(mimo.sum_rate(channel, digital, self.snr_db))

    def snapshot(self) -> dict[str, Any] | None:
        """The latest weights as they were realized, in the form of the controller's result."""
        return describe_design(*self._latest) if self._latest else None

    def result(self) -> dict[str, Any] | None:
        if not self._latest:
            return None
        energy = {}
        for name, power in (("hybrid", self.power_w), ("full_digital", self.digital_power_w)):
            if power:
                rate = self._rates[name] / self._epochs
                joule = rate * self.sample_rate_hz / power
                energy[name] = {"sum_rate": rate, "power_w": power, "bits_per_joule": joule}
                energy[name]["epochs"] = self._epochs
        errors = {
            name: 10 * math.log10(error / truth) if error and truth else None
            for name, (error, truth) in self._errors.items()
        }
        assessment = {
            "estimation_error_db": errors["equivalent"],
            "sweep_error_db": errors["intermediate"],
            "energy": energy or None,
        }
        return describe_design(*self._latest) | {"assessment": assessment}
