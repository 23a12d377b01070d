"""From a design's phases to the codes of every array, and back to what those codes will give."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...hw import ArrayCalibration, ArrayCapabilities
from ...mimo import Design
from ...mimo.arrays import ArraySize, antenna_count, grid
from ...runtime.stream.frames import Array


class Beams(NamedTuple):
    """Codes, and the F and W that are expected of them, each with a leading axis of draws."""

    bs_codes: Array
    ms_codes: Array
    precoder: Array
    combiners: Array


@dataclass(frozen=True)
class Steering:
    """What a controller knows of the arrays: a calibration table, or only their data sheets."""

    bs: ArrayCalibration
    ms: tuple[ArrayCalibration, ...]

    def beams(self, design: Design) -> Beams:
        """The nearest that the arrays come to a batch of designs."""
        each = [self._nearest(design[draw]) for draw in range(len(design.rf_precoder))]
        return Beams(*map(np.array, zip(*each, strict=True)))

    def _nearest(self, design: Design) -> tuple[Any, ...]:
        bs_codes = self.bs.codes(design.rf_precoder)
        ms_codes = [ms.codes(w) for ms, w in zip(self.ms, design.rf_combiners, strict=True)]
        combiners = [ms.weights(codes) for ms, codes in zip(self.ms, ms_codes, strict=True)]
        return bs_codes, ms_codes, self.bs.weights(bs_codes), combiners


def array_builds(
    *,
    bs_antennas: ArraySize,
    ms_antennas: ArraySize,
    bs_chains: int,
    ms_chains: int,
    phase_bits: int,
    ms_phase_bits: int | None,
    connectivity: str,
) -> tuple[ArrayCapabilities, ArrayCapabilities]:
    """How a link's BS array and each MS array are built."""
    ms_bits = phase_bits if ms_phase_bits is None else ms_phase_bits
    bs = (antenna_count(bs_antennas), bs_chains, phase_bits, connectivity, grid(bs_antennas)[0])
    ms = (antenna_count(ms_antennas), ms_chains, ms_bits, "full", grid(ms_antennas)[0])
    return ArrayCapabilities(*bs), ArrayCapabilities(*ms)
