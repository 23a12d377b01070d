"""The formula's view of an OFDM link whose controller does not know the whole truth."""

import math

import numpy as np

from ... import mimo
from ...mimo.estimation.estimators import error_energies
from ...mimo.schemes.band import MultipathBand
from ...mimo.schemes.band.hybd import side_by_side
from ..measure.assessor import Assessor
from ..measure.totals import FIRST_EPOCHS
from .controller import formula_fields
from .grid import OnGrid
from .policy import View
from .timing import from_message


class WidebandAssessor(OnGrid, Assessor, name="wideband_assessor"):
    """An assessor for OFDM, whose rates are means over the subcarriers.

    An MS that learns from pilots is credited with the best combiner of its chains.
    """

    def work(self) -> None:
        # Every input is read in every epoch, or its sender would be held up.
        link, channel, precoder, rf = map(self.receive, ("link", "channel", "precoder", "rf"))
        arrays = [self.receive(f"ms{user}")["matrix"] for user in range(self.users)]
        told = [self.receive(f"baseband{user}")["baseband"] for user in range(self.users)]
        estimates = self.receive("estimates") if self.connected("estimates") else {}
        if any(matrix is None for matrix in (rf["matrix"], *arrays)):
            self.publish("out", link | {"rates": None, "sinr": None})
            return
        view, combiners = View.of(self.grid, from_message(channel)), np.array(arrays)
        baseband = precoder["matrix"] * math.sqrt(precoder["matrix"].shape[-1])
        shape = (len(baseband), self.users, combiners.shape[-1], baseband.shape[-1] // self.users)
        # Within a subband, the equalizers that an MS is told all span the same combiner M.
        learns, firsts = told[0] is None, slice(None, None, self.grid.subband)
        receivers = np.ones(shape) if learns else np.stack(told, axis=1)[firsts]
        design = mimo.Design(rf["matrix"], baseband, combiners, receivers.astype(np.complex128))
        equalizers, sinr, rates = view.reception(design, self.snr_db, all_chains=learns)
        self.publish("out", link | formula_fields(rates.mean(axis=0), sinr))

        centres = np.minimum(np.arange(len(sinr))[firsts] + self.grid.subband // 2, len(sinr) - 1)
        self._latest = view.middle(mimo.Design(*design.matrices[:3], equalizers[centres]))
        if len(self._first["own"]) < FIRST_EPOCHS:
            self._first["own"].append(float(rates.mean(axis=0).sum()))
        for name, estimate in estimates.items():
            assert isinstance(view.band, MultipathBand)
            stages = combiners, rf["matrix"] if name == "equivalent" else None
            truth = view.band.expansion(*stages).at(self.grid.subband_offsets_hz)
            self._errors[name] += error_energies(side_by_side(estimate), side_by_side(truth))
