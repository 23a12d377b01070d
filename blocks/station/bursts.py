"""The bursts of a link, which the BS and every MS must agree on."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from ...mimo.estimation.plan import TrainingPlan, orthogonal_pilots
from ...phy import BurstFormat, ResourceGrid
from ...phy.filters.interpolation import SINC_REACH
from ...phy.slot_format import Part, SlotFormat
from ...phy.sync.ofdm_bursts import OfdmBurstFormat
from ...phy.sync.receiver import MOST_CLOCK_ERROR
from ...runtime import param
from ...runtime.authoring.validation import Settings, validate
from ...runtime.stream.frames import Array
from ..on_grid import OnGrid
from ..parameter_types import Count

#: What a single-carrier link sends for each symbol.
SAMPLES_PER_SYMBOL = 2
#: On a single carrier, each step of training needs so many more symbols of guard. The beams switch
#: in the middle of these, where they cut little off any pulse.
PULSE_GUARD = 4
MOST_PILOT_SPACING = 256

_LONGEST_PREAMBLE = 1 << 14
# Before the beams are found there is no array gain, so that burst's preamble is so much longer.
_WITHOUT_GAIN = 4

PreambleLength = Annotated[int, Field(ge=64, le=_LONGEST_PREAMBLE)]
LeadIn = Annotated[int, Field(ge=12, le=1 << 20)]
RollOff = Annotated[float, Field(ge=0.1, le=0.6)]
Format = BurstFormat | OfdmBurstFormat

# The stations of a process use one copy of a format's tables, which then stay in the cache.
_shared_format = lru_cache(maxsize=8, typed=True)(BurstFormat)


class _Sync(Settings):
    preamble: PreambleLength = 128
    lead_in: LeadIn = 32
    roll_off: RollOff = 0.35


#: Plain data, so that a worker, a file and a recording can each hold it.
SyncTable = Annotated[dict[str, Any], AfterValidator(lambda t: dict(validate(_Sync, t, "sync.")))]


@dataclass(frozen=True)
class TrainingBurst:
    """Some steps of training in one burst, within which the beams change.

    Attributes:
        steps: Their numbers in the plan. A beacon among them carries the preamble or the postamble.
        lengths: The payload of each, in the symbols or the samples that a framer takes.
        beam: The weights on the chains for the preamble and the postamble.
        switch: How far into its payload the beams switch to a step's.
    """

    format: Format
    steps: range
    lengths: tuple[int, ...]
    beam: Array
    switch: int

    @property
    def length(self) -> int:
        """Its samples. A receiver can read it before the silence at its end has arrived."""
        return self.format.length + self._silence

    @property
    def heard_of_last(self) -> int:
        """The samples of its last step that a receiver needs."""
        return self.format.length - self._cuts[-2]

    def modulate(self, payload: Array) -> dict[int, Array]:
        """The samples that go out under each step's beams."""
        samples = np.pad(self.format.modulate(payload, self.beam), [(0, self._silence), (0, 0)])
        return {n: samples[a:b] for n, (a, b) in zip(self.steps, pairwise(self._cuts), strict=True)}

    def read(self, samples: Array, within: int, whole: bool) -> tuple[dict[int, Array], bool]:
        """Each step's payload, and whether the burst was missed, in which case those are zeros.

        The preamble is looked for ``within`` so many of the samples.
        """
        detector = self.format.detector
        cells = math.ceil(min(within, self.format.length) / detector.length) + 1
        cells += max(0, within - self._cuts[1]) // detector.length
        if sighting := next(detector.search(samples, -detector.length // 32, cells), None):
            payload = self.format.follow(samples, sighting, whole)
        else:
            payload = np.zeros((sum(self.lengths), samples.shape[1]), np.complex64)
        parts = zip(self.steps, np.split(payload, [*accumulate(self.lengths)]), strict=False)
        return {number: part for number, part in parts if len(part)}, sighting is None

    @property
    def _silence(self) -> int:
        return SINC_REACH + 4 + math.ceil(MOST_CLOCK_ERROR * self.format.length)

    @cached_property
    def _cuts(self) -> list[int]:
        starts = list(accumulate(self.lengths))[:-1]
        return [0, *(self.format.place(start + self.switch) for start in starts), self.length]


def training_bursts(
    plan: TrainingPlan, grid: ResourceGrid | None, preamble: int, lead_in: int, roll_off: float
) -> list[TrainingBurst]:
    """The burst of the search and the sweep, if there are any, and that of the pilots."""
    count, bursts = len(plan.steps), []
    for steps in [range(count)] if plan.digital else [range(count - 1), range(count - 1, count)]:
        lengths = [plan.length(plan.steps[number]) for number in steps]
        known = min(preamble * (1 if steps[0] else _WITHOUT_GAIN), _LONGEST_PREAMBLE)
        form: Format
        if grid:
            form = OfdmBurstFormat(grid, known, lead_in, sum(lengths) // grid.subcarriers)
            lengths = [each // grid.subcarriers * grid.symbol_samples for each in lengths]
        else:
            shape = roll_off, known, MOST_PILOT_SPACING, lead_in
            form = _shared_format(sum(lengths), SAMPLES_PER_SYMBOL, *shape)
        # A chirp across the chains is a wide beam. In a beacon, the shifters form that themselves.
        beam = (
            orthogonal_pilots(plan.bs_chains, 1)[:, 0] * (plan.pilot_energy / plan.bs_chains) ** 0.5
        )
        if not (steps[0] or plan.digital):
            beam = np.full(plan.bs_chains, plan.pilot_energy / plan.bs_chains)
        bursts.append(
            TrainingBurst(form, steps, tuple(lengths), beam, PULSE_GUARD // 2 * (not grid))
        )
    return bursts


class LinkBursts(OnGrid):
    """What both ends know of the bursts. They have either ``ofdm`` or ``payload``."""

    payload: Count | None = param(
        "The number of data vectors in each burst. It is not used with `ofdm`.", default=None
    )
    preamble: PreambleLength = param(
        "The number of symbols in the preamble. With `ofdm`, it is the number of tones.",
        default=128,
    )
    lead_in: LeadIn = param(
        "The silence before the preamble, in symbols. With `ofdm`, it is in samples.", default=32
    )
    roll_off: RollOff = param(
        "The roll-off of the root-raised-cosine pulse. It is not used with `ofdm`.", default=0.35
    )
    pilot_spacing: int = param(
        "The number of vectors between two phase pilots. It is not used with `ofdm`.", default=64
    )

    def check(self) -> None:
        super().check()
        if (self.ofdm is None) == (self.payload is None):
            raise ValueError("it needs either ofdm, or payload for a single carrier")
        _ = self.layout

    @cached_property
    def layout(self) -> Format:
        if self.payload is None:
            return OfdmBurstFormat(self.grid or ResourceGrid(), self.preamble, self.lead_in)
        shape = self.roll_off, self.preamble, self.pilot_spacing, self.lead_in
        return _shared_format(self.payload, SAMPLES_PER_SYMBOL, *shape)


def burst_parts(layout: Format, training: list[TrainingBurst]) -> SlotFormat:
    """What bursts add to the air time of their slot, and of an epoch's training."""

    def added(form: Format, length: int) -> tuple[Part, ...]:
        if isinstance(form, BurstFormat):
            known, payload = form.span + SAMPLES_PER_SYMBOL, SAMPLES_PER_SYMBOL * form.payload
            share = 1 / SAMPLES_PER_SYMBOL
        else:
            known, payload, share = form.span, form.payload, form.grid.occupancy
        return Part("preamble", share * (known - payload)), Part("guard", share * (length - known))

    lead = (part for each in training for part in added(each.format, each.length))
    return SlotFormat(added(layout, layout.length), tuple(lead))
