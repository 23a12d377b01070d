"""The loops of an emulated array: from its codes to its weights, and samples through those."""

import math
from typing import Any

import numpy as np
from numba import boolean, complex64, complex128, float32, float64, int64, uint64

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.lanes import LANES, floats, fma, load, peek, store
from ...kernels.tiles import write_tile
from ...mimo.kernels.stage import PACKING, multiply_tile, pack, scratch_offsets
from .amplifier import CURVE, compress


def unsettled_share(age: Any, settling: float) -> Any:
    """The part of a step that is left after ``age`` vectors. It is 1% after ``settling``."""
    return 0.01 ** (age / settling)


_unsettled_share = routine(unsettled_share)


@routine
def _weigh_alone(codes: Any, stuck: Any, gains: Any, phases: Any, errors: Any, alone: Any) -> None:
    (phasors, states), (by_state, state_shift) = phases, errors
    antennas, chains = gains.shape
    for antenna in range(antennas):
        for chain in range(chains):
            at = antenna * chains + chain
            code = peek(codes, at) if peek(stuck, at) < 0 else peek(stuck, at)
            if len(phasors):
                weight = peek(gains, at) * peek(phasors, code)
            else:
                angle = code * (2 * math.pi / states)
                weight = peek(gains, at) * complex(math.cos(angle), math.sin(angle))
            if len(by_state):
                weight *= peek(by_state, at * by_state.shape[2] + (code >> state_shift))
            alone[uint64(antenna), uint64(chain)] = weight


@routine
def _couple(alone: Any, rows: int, coupling: complex, weights: Any) -> None:
    """Add to each antenna's weights what its nearest neighbours on the panel leak into it."""
    antennas, chains = alone.shape
    columns = antennas // rows
    for antenna in range(antennas):
        column = antenna % columns
        for chain in range(chains):
            at, leaked = antenna * chains + chain, 0j
            if column > 0:
                leaked += peek(alone, at - chains)
            if column + 1 < columns:
                leaked += peek(alone, at + chains)
            if antenna >= columns:
                leaked += peek(alone, at - columns * chains)
            if antenna + columns < antennas:
                leaked += peek(alone, at + columns * chains)
            weights[uint64(antenna), uint64(chain)] = peek(alone, at) + coupling * leaked


@kernel(
    *(reads(int64, 3), reads(int64, 2), reads(complex128, 2), reads(complex128, 1), int64),
    *(reads(complex128, 3), int64, int64, complex128, writes(complex128, 2), writes(complex128, 3)),
    is_brief=True,
)
def weigh(
    codes: Any,
    stuck: Any,
    gains: Any,
    phasors: Any,
    states: int,
    by_state: Any,
    state_shift: int,
    rows: int,
    coupling: complex,
    spare: Any,
    weights: Any,
) -> None:
    """The ``weights`` that each set of ``codes`` really gives. All codes are below ``states``.

    ``stuck`` is −1 where a shifter obeys. ``phasors`` and ``by_state`` may be empty.
    """
    for number in range(len(codes)):
        settled = weights[number]
        alone = spare if coupling else settled
        _weigh_alone(codes[number], stuck, gains, (phasors, states), (by_state, state_shift), alone)
        if coupling:
            _couple(alone, rows, coupling, settled)


@routine
def _entry(weights: Any, receiving: bool, output: int, source: int) -> Any:
    """An entry of F, or of W^H."""
    if receiving:
        return np.complex64(peek(weights, source * weights.shape[1] + output).conjugate())
    return np.complex64(peek(weights, output * weights.shape[1] + source))


@routine
def _add_transient(step: Any, receiving: bool, decay: Any, tile: Any, result: Any) -> None:
    """``result += decay · step · tile``, with a decay for each lane."""
    antennas, chains = step.shape
    outputs, inputs = (chains, antennas) if receiving else (antennas, chains)
    for output in range(outputs):
        real = imaginary = floats(0)
        for source in range(inputs):
            weight = _entry(step, receiving, output, source)
            a, b = load(tile, 2 * source), load(tile, 2 * source + 1)
            real = fma(a, weight.real, fma(b, -weight.imag, real))
            imaginary = fma(a, weight.imag, fma(b, weight.real, imaginary))
        store(result, 2 * output, fma(real, decay, load(result, 2 * output)))
        store(result, 2 * output + 1, fma(imaginary, decay, load(result, 2 * output + 1)))


@kernel(
    *(reads(complex64, 2), writes(complex64, 2), boolean, reads(complex128, 3), reads(int64, 1)),
    *(*PACKING, writes(complex64, 2), reads(complex128, 2), float64, int64, int64),
    *(CURVE, writes(float32, 2)),
)
def form_beams(
    x: Any,
    out: Any,
    receiving: bool,
    unpacked: Any,
    turns: Any,
    entries: Any,
    columns: Any,
    ends: Any,
    matrix: Any,
    step: Any,
    settling: float,
    age: int,
    unsettled: int,
    curve: Any,
    scratch: Any,
) -> None:
    """Pass ``x`` through the shifters, and through the amplifiers while it is still in the cache.

    Any weights in ``unpacked`` are first packed, by way of ``matrix``. Each set then holds up to
    its row in ``turns``. The first ``unsettled`` vectors also get what is left of ``step``, which
    is ``age`` vectors old.
    """
    packed = entries, columns, ends
    for number in range(len(unpacked)):
        weights = unpacked[number]
        for output in range(out.shape[1]):
            for source in range(x.shape[1]):
                matrix[uint64(output), uint64(source)] = _entry(weights, receiving, output, source)
        pack(matrix, packed, number)
    rows, start = scratch_offsets(scratch), 0
    spare, result = scratch[rows[0] :], scratch[rows[2] :]
    for number in range(len(ends)):
        stop = min(turns[number], len(x)) if number + 1 < len(ends) else len(x)
        for at in range(start, stop, LANES):
            multiply_tile(packed, number, x, at, stop, scratch)
            if at < unsettled:
                for lane in range(LANES):
                    decay = _unsettled_share(age + at + lane + 1, settling)
                    spare[0, lane] = decay if at + lane < unsettled else 0.0
                _add_transient(step, receiving, load(spare, 0), scratch, result)
            if curve[0]:
                compress(result, out.shape[1], curve, spare)
            write_tile(result, 0, out, at, stop, spare)
        start = max(start, stop)
