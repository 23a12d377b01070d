"""The schedule of pilots and beams that the BS and every MS follow to learn the channel.

1. *Search*: the BS sends pseudo-random beams while each MS listens on every DFT beam in turn,
   and keeps the strongest. A sparse channel has most of its energy in those few.
2. *Sweep*: the BS goes through a complete set of beams, which gives the channel from each of
   its antennas to those MS beams. Plain least squares has no search, and sweeps for every MS beam.
3. *Pilots* pass through the beams that will carry data, and give the equivalent channel W^H·H·F.

A full-digital link has no beams to find, so its pilots leave each antenna in turn and give H.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import ArraySize, antenna_count, grid
from ..matrices import Complex, Real

ESTIMATORS = ("sparse", "least-squares")
MAX_TRAINING_VECTORS = 1 << 20
MAX_TRAINED_ANTENNAS = 2048
# More beam sets would cost a search latches, and rank the MS's beams no better.
_MOST_LOOKS = 8

#: The setting of the BS's beams in a beacon, and in the pilots, whose beams the design gives.
WIDE, DESIGNED = -2, -1

Stage = Literal["search", "sweep", "pilots", "beacon"]


class Step(NamedTuple):
    """A run of pilots during which no beam moves.

    Attributes:
        setting: Which of the BS's beam sets; see `TrainingPlan.bs_beams`.
        group: Which of the MS's groups of DFT beams, or None for the beams that were chosen.
        repeats: How often the ``bs_chains`` orthogonal pilots are sent.
    """

    stage: Stage
    setting: int
    group: int | None
    repeats: int


@dataclass(frozen=True)
class TrainingPlan:
    """How a budget of training vectors is spent.

    Attributes:
        budget: The most vectors to use, guards included; None is 9 for each BS antenna, or the
            least that will do if that is more.
        ms_codebook: The shape of the MS's DFT: its number of antennas, or ``(rows, columns)``.
        guard: Vectors at the start of each step, while the shifters settle.
        digital: Whether each antenna has a chain of its own.
        beacons: Whether each MS must find the timing. Steps with wide beams then open and close
            the search and the sweep. They hold no pilots, but a preamble and a postamble.
    """

    bs_antennas: int
    bs_chains: int
    ms_codebook: ArraySize
    ms_chains: int
    budget: int | None = None
    estimator: str = "sparse"
    connectivity: str = "full"
    guard: int = 0
    digital: bool = False
    beacons: bool = False

    def __post_init__(self) -> None:
        if self.estimator not in ESTIMATORS:
            raise ValueError(f"estimator is {' or '.join(ESTIMATORS)}, not {self.estimator!r}")
        sizes = (self.bs_antennas, antenna_count(self.ms_codebook))
        if not (1 <= self.bs_chains <= sizes[0] and 1 <= self.ms_chains <= sizes[1]):
            raise ValueError("each array needs at least one chain, and no more than its antennas")
        if max(sizes) > MAX_TRAINED_ANTENNAS or self.minimum > MAX_TRAINING_VECTORS:
            raise ValueError(
                f"estimator = {self.estimator!r} cannot train {sizes[0]} × {sizes[1]} antennas: "
                f"the limits are {MAX_TRAINED_ANTENNAS} for bs_antennas and for ms_antennas, and "
                f"{MAX_TRAINING_VECTORS} vectors"
            )
        if self.budget is not None and not self.minimum <= self.budget <= MAX_TRAINING_VECTORS:
            raise ValueError(
                f"training_vectors = {self.budget}, but the {self.estimator} estimator needs "
                f"{self.minimum} to {MAX_TRAINING_VECTORS} for these arrays"
            )

    @property
    def settings(self) -> int:
        """The beam sets of a complete sweep."""
        return math.ceil(self.bs_antennas / self.bs_chains)

    @property
    def groups(self) -> int:
        """The groups of beams in which an MS hears its whole codebook."""
        return math.ceil(antenna_count(self.ms_codebook) / self.ms_chains)

    @property
    def searches(self) -> bool:
        return self.estimator == "sparse" and self.groups > 1

    @property
    def minimum(self) -> int:
        """The smallest budget."""
        if self.digital:
            return self.length(Step("pilots", DESIGNED, None, 2))
        return self._least_with_beams

    @property
    def _least_with_beams(self) -> int:
        steps = self.groups + self.settings if self.searches else self.groups * self.settings
        return (steps + 1) * (self.guard + self.bs_chains)

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """The steps in order; the last is the pilots of the equivalent channel."""
        if self.digital:
            spare = (self.budget or self._usual_digital_budget) - self.guard
            repeats = 2 * (spare // (self.minimum - self.guard))
            steps: tuple[Step, ...] = (Step("pilots", DESIGNED, None, repeats),)
        else:
            steps = self._steps_with_beams()
        if not self.beacons:
            return steps
        beacon = Step("beacon", WIDE, None, 0)
        return (beacon, *steps[:-1], *[beacon] * (not self.digital), steps[-1])

    @property
    def _usual_digital_budget(self) -> int:
        return max(self.minimum, 9 * self.bs_antennas)

    def _steps_with_beams(self) -> tuple[Step, ...]:
        chains, single = self.bs_chains, self.guard + self.bs_chains
        budget = self.budget or max(self.minimum, 9 * self.bs_antennas)
        # Each stage in turn takes its share out of what is spare beyond the least of all stages.
        spare = budget - self.minimum

        # Without a search the sweep needs nearly all, and 16 repeats are 12 dB below the noise.
        share = budget // 6 if self.searches else max(min(16 * chains, budget // 9), budget // 33)
        repeats = max(1, min(share, chains + spare) // chains)
        spare -= (repeats - 1) * chains

        search: list[Step] = []
        groups: list[int | None] = list(range(self.groups))
        if self.searches:
            spare += self.groups * single
            share = max(single, min(budget // 4, spare) // self.groups)
            looks = min(share // single, _MOST_LOOKS)
            length = (share // looks - self.guard) // chains
            search = [
                Step("search", self.settings + look, group, length)
                for look in range(looks)
                for group in groups
            ]
            spare -= len(search) * (self.guard + length * chains)
            groups = [None]

        # A second pass lets an MS measure its carrier offset, which would smear the estimate.
        count = len(groups) * self.settings
        passes = 2 if spare >= count * single else 1
        more, spare = divmod(spare - (passes - 1) * count * single, count * chains)
        lengths = [1 + (more + passes - 1 - turn) // passes for turn in range(passes)]
        sweep = [
            Step("sweep", setting, group, length)
            for length in lengths
            for group in groups
            for setting in range(self.settings)
        ]
        return (*search, *sweep, Step("pilots", DESIGNED, None, repeats + spare // chains))

    @property
    def vectors(self) -> int:
        """The vectors that training takes."""
        return sum(map(self.length, self.steps))

    def length(self, step: Step) -> int:
        """The vectors of one step, its guard included."""
        return step.repeats and self.guard + step.repeats * self.bs_chains

    def bs_beams(self, setting: int) -> Complex:
        """The phases ``(bs_antennas, bs_chains)`` of a beam set of the sweep or the search."""
        shape = self.bs_antennas, self.bs_chains
        if setting == WIDE:
            return np.broadcast_to(orthogonal_pilots(self.bs_antennas, 1), shape)
        if setting >= self.settings:
            beams: Complex = np.exp(2j * np.pi * np.random.default_rng(setting).random(shape))
            return beams
        if self.connectivity == "subarray":
            column = np.tile(_basis(self.settings, np.array([setting])), (self.bs_chains, 1))
            return np.broadcast_to(column, shape)
        return _basis(self.bs_antennas, setting * self.bs_chains + np.arange(self.bs_chains))

    @cached_property
    def ms_beams(self) -> Complex:
        """The phases ``(ms_antennas, ms_antennas)`` of the MS's DFT beams, one in each column."""
        rows, columns = grid(self.ms_codebook)
        row, column = np.divmod(np.arange(rows * columns), columns)
        turns = np.outer(row, row) % rows / rows + np.outer(column, column) % columns / columns
        # The nudge settles phases that lie midway between two states, as the design's does.
        beams: Complex = np.exp(2j * np.pi * (turns + 1e-12))
        return beams

    def group_beams(self, group: int) -> list[int]:
        """The DFT indices of a group."""
        beams = antenna_count(self.ms_codebook)
        return [(group * self.ms_chains + chain) % beams for chain in range(self.ms_chains)]

    def pilots(self, step: Step) -> Complex:
        """What the BS's chains send, ``(vectors, bs_chains)``, for a radiated power of 1."""
        positions = np.arange(-self.guard, step.repeats * self.bs_chains) % self.bs_chains
        return self._pilots[positions]

    def despread(self, received: Complex, step: Step | None = None) -> Complex:
        """W^H·H·F ``(ms_chains, bs_chains)`` from what an MS's chains gave during a step.

        On a single carrier, ``received`` may have a leading axis for steps of one length.
        """
        *steps, _, chains = received.shape
        repeats = received[..., self.guard :, :].reshape(*steps, -1, self.bs_chains, chains)
        measured: Complex = repeats.mean(axis=-3).mT @ self._pilots.conj() / self.pilot_energy
        return measured

    def responses(self, measured: Complex, noise: Real, at: Real) -> Complex:
        """``(len(at), K, rows, bs_chains)`` from each MS's `despread` of the last step.

        Over a band, ``at`` counts subcarriers, and ``noise`` ``(K,)`` is the entries' variance.
        """
        return np.broadcast_to(measured, (len(at), *measured.shape))

    def disturbance(self, received: Complex) -> float:
        """The power on a chain that differed between a step's repeats; 0 if there was one."""
        repeats = received[self.guard :].reshape(-1, self.bs_chains * received.shape[1])
        return float(repeats.var(axis=0, ddof=1).mean()) if len(repeats) > 1 else 0.0

    @property
    def pilot_energy(self) -> float:
        """One repeat's energy on each chain. A subarray's beam has a norm below 1."""
        return self.bs_chains if self.connectivity == "subarray" else 1.0

    @cached_property
    def _pilots(self) -> Complex:
        chains = self.bs_chains
        return orthogonal_pilots(chains, chains) * math.sqrt(self.pilot_energy / chains)


@cache
def orthogonal_pilots(length: int, count: int) -> Complex:
    """``(length, count)``: cyclic shifts of a Zadoff-Chu sequence, orthogonal and of modulus 1."""
    index = (np.arange(length)[:, None] - np.arange(count) * (length // count)) % length
    pilots: Complex = np.exp(1j * np.pi * index * (index + length % 2) / length)
    pilots.setflags(write=False)
    return pilots


def _basis(size: int, columns: NDArray[np.int64]) -> Complex:
    """Columns of an orthogonal matrix of phases: Hadamard's, which one bit can form, or a DFT."""
    index = np.arange(size)[:, None]
    if size & (size - 1) == 0:
        return np.asarray(1.0 - 2.0 * (np.bitwise_count(index & columns % size) & 1), np.complex128)
    # The eighth of a turn keeps beams k and −k apart when they are cut down to one bit.
    beams: Complex = np.exp(2j * np.pi * (index * columns % size / size + 1 / 8 + 1e-9))
    return beams
