"""The policy of a wideband link: one RF stage for the band, and a baseband one for each subband."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import mimo
from ...mimo.channels import Multipath
from ...mimo.rates import Reception
from ...mimo.reception import band_reception
from ...mimo.schemes import scheme_info
from ...mimo.schemes.band import Band, MultipathBand, SampledBand, design_band
from ...mimo.schemes.redesigning import has_baseband_stage
from ...phy import ResourceGrid
from ...runtime.stream.frames import Array
from ..control.policy import Decision, Loading, Policy
from ..control.steering import Beams
from .timing import timed

# The most entries of an equivalent channel that are formed at once. A full-digital one is large.
_ENTRIES_AT_ONCE = 1 << 21


class View:
    """One draw of a channel on a grid: at the centres of the subbands, and on each subcarrier."""

    def __init__(self, grid: ResourceGrid, band: Band) -> None:
        self.grid, self.band = grid, band

    @classmethod
    def of(cls, grid: ResourceGrid, channel: Multipath) -> "View":
        """The truth, as the MSs' timing leaves it."""
        offsets = grid.subband_offsets_hz, grid.offsets_hz
        return cls(grid, MultipathBand(timed(channel, grid), *offsets))

    def equivalents(
        self, combiners: Array | None, precoder: Array | None
    ) -> Iterator[tuple[slice, Array]]:
        """W^H·H·F on the subcarriers of a few whole subbands at a time, with their slice."""
        grid, band = self.grid, self.band
        _, users, outputs, inputs = band.shape
        outputs = outputs if combiners is None else combiners.shape[-1]
        inputs = inputs if precoder is None else precoder.shape[-1]
        step = grid.subband * max(1, _ENTRIES_AT_ONCE // (users * outputs * inputs * grid.subband))
        parts = (slice(first, first + step) for first in range(0, grid.subcarriers, step))
        if isinstance(band, MultipathBand):
            expansion = band.expansion(combiners, precoder)
            return ((part, expansion.at(grid.offsets_hz[part])) for part in parts)
        centres = band.through(combiners, precoder)
        return ((part, centres[grid.subband_of[part]]) for part in parts)

    def reception(
        self, design: mimo.Design, snr_db: float, *, digital: bool = False, all_chains: bool = False
    ) -> Reception:
        """What a design achieves on each subcarrier. See `band_reception`."""
        rf, baseband, combiners, receivers = design.matrices
        found = []
        for part, equivalent in self.equivalents(*((None, None) if digital else (combiners, rf))):
            subbands = self.grid.subband_of[part]
            own = slice(subbands[0], subbands[-1] + 1)
            some = mimo.Design(rf, baseband[own], combiners, receivers[own])
            found.append(band_reception(equivalent, some, self.grid.subband, snr_db, all_chains))
        return (
            found[0]
            if len(found) == 1
            else Reception(*map(np.concatenate, zip(*found, strict=True)))
        )

    def middle(self, design: mimo.Design) -> tuple[Array, mimo.Design]:
        """The channel and the design at the middle subband, for a picture of them."""
        at = self.grid.subbands // 2
        channel = self.band.through(picks=slice(at, at + 1))[0].astype(np.complex128)
        return channel, mimo.WidebandDesign(*design.matrices).at(at)


@dataclass(frozen=True)
class Known:
    """What the BS knows of some draws, and their ``truth`` if that is just what it knows."""

    views: Sequence[View]
    truth: Multipath | None = None


@dataclass(frozen=True)
class BandPolicy(Policy):
    """A `Policy` for channels with delays. Its designs are `mimo.WidebandDesign`s."""

    grid: ResourceGrid = field(default_factory=ResourceGrid)

    def estimate(self, channel: Any, keys: Sequence[int]) -> Any:
        """With an estimation error, the BS has a noisy matrix for each subband."""
        views = self.views(channel)
        if self.estimation_error_db is None:
            return Known(views, channel)
        noisy = []
        for view, key in zip(views, keys, strict=True):
            rng = np.random.default_rng(key)
            matrices = view.band.through()
            matrices = mimo.channels.with_estimation_error(matrices, self.estimation_error_db, rng)
            noisy.append(View(self.grid, SampledBand(matrices)))
        return Known(noisy)

    def views(self, channel: Multipath) -> list[View]:
        return [View.of(self.grid, channel[draw]) for draw in range(channel.shape[0])]

    def decide_over_snr(self, known: Any, snrs: Sequence[float]) -> list[Decision]:
        by_draw = [self.designs_for(view.band, snrs) for view in known.views]
        decisions: list[Decision] = []
        for snr_db, designs in zip(snrs, zip(*by_draw, strict=True), strict=True):
            policy, design, beams = replace(self, snr_db=snr_db), self.together(designs), None
            if self.steering:
                beams = self.steering.beams(design)
                if has_baseband_stage(self.scheme):
                    each = [
                        Beams(*(part[[draw]] for part in beams)) for draw in range(len(designs))
                    ]
                    redone = [
                        policy.baseband_for(view.band.through(b.combiners[0], b.precoder[0]), b)
                        for view, b in zip(known.views, each, strict=True)
                    ]
                    design = self.together(redone)
            decisions.append(BandDecision(policy, known, design, beams))
        return decisions

    def designs_for(self, band: Band, snrs: Sequence[float]) -> list[mimo.WidebandDesign]:
        """The scheme's weights for one draw, at each SNR."""
        asked = [tried for snr_db in snrs for tried in self._tries(snr_db)]
        designs = design_band(band, self.scheme, asked, **self.design_options())
        if self.power_allocation != "equal":
            return designs
        each = len(asked) // len(snrs)
        tries = (designs[at : at + each] for at in range(0, len(asked), each))
        best = (max(some, key=lambda design: design.active.sum()) for some in tries)
        return [_shared(self._allocate([_for_each_subband(design)])) for design in best]

    def baseband_for(self, equivalent: Array, beams: Beams) -> mimo.WidebandDesign:
        """`design_baseband` for one draw's W^H·H·F in each subband."""
        repeated = Beams(*(np.broadcast_to(b, (len(equivalent), *b.shape[1:])) for b in beams))
        return _shared(self.design_baseband(equivalent.astype(np.complex128), repeated))

    def kept_for(
        self, channel: Array, design: mimo.Design, beams: Beams
    ) -> mimo.WidebandDesign | None:
        """`kept_baseband` for one draw's H in each subband."""
        kept = self.kept_baseband(channel, _for_each_subband(design), beams)
        return None if kept is None else _shared(kept)

    def together(self, designs: Sequence[mimo.Design]) -> mimo.WidebandDesign:
        """One design with a leading axis of draws."""
        stages = zip(*(design.matrices for design in designs), strict=True)
        return mimo.WidebandDesign(*(s[0][None] if len(s) == 1 else np.stack(s) for s in stages))

    def assess(self, channel: Any, decision: Decision) -> Reception:
        """Equalizers and SINRs for each subcarrier, and the users' mean rates over them."""
        known: Any = decision.known
        if channel is known.truth:
            return decision.expected
        return decision.policy.receptions(self.views(channel), decision.design)  # type: ignore[attr-defined, no-any-return]

    def receptions(self, views: Sequence[View], design: mimo.Design) -> Reception:
        digital = scheme_info(self.scheme).digital
        each = [
            view.reception(design[n], self.snr_db, digital=digital) for n, view in enumerate(views)
        ]
        equalizers, sinr, rates = map(np.stack, zip(*each, strict=True))
        return Reception(equalizers, sinr, rates.mean(axis=1))


@dataclass(frozen=True, eq=False)
class BandDecision(Decision):
    """What a `BandPolicy` sends. Its ``expected`` has an axis of subcarriers, but for the rates."""

    policy: BandPolicy
    known: Any

    @cached_property
    def expected(self) -> Reception:
        return self.policy.receptions(self.known.views, self.design)

    @cached_property
    def by_subcarrier(self) -> Loading:
        """What each stream carries on each subcarrier, ``(draws, subcarriers, K·N_S)``."""
        sinr = self.expected.sinr
        powered = self.design.active[:, self.policy.grid.subband_of]
        flat = self.policy.load(*(each.reshape(-1, *sinr.shape[2:]) for each in (powered, sinr)))
        return Loading(*(each.reshape(*sinr.shape[:2], -1) for each in flat))

    @cached_property
    def loading(self) -> Loading:
        """Each stream's most bits, and the part of the subcarriers on which it is active."""
        bits, active = self.by_subcarrier
        return Loading(bits.max(axis=1), active.mean(axis=1))


def effective_sinr(sinr: Array) -> Array:
    """The SINR of a flat channel with the same mean rate, over the first axis."""
    effective: Array = np.expm1(np.log1p(sinr).mean(axis=0))
    return effective


def _for_each_subband(design: mimo.Design) -> mimo.Design:
    """As a narrowband design whose draws are the subbands."""
    rf, baseband, combiners, receivers = design.matrices
    rf, combiners = (np.broadcast_to(m, (len(baseband), *m.shape)) for m in (rf, combiners))
    return mimo.Design(rf, baseband, combiners, receivers)


def _shared(design: mimo.Design) -> mimo.WidebandDesign:
    rf, baseband, combiners, receivers = design.matrices
    return mimo.WidebandDesign(rf[0], baseband, combiners[0], receivers)
