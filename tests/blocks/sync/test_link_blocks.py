"""The blocks of a link that synchronizes, one at a time."""

import hashlib
from functools import partial

import numpy as np
import pytest
from air import heard
from jig import gaussian, same_for_any_frame_length
from numpy.testing import assert_allclose

from hybd import blocks
from hybd.phy import ResourceGrid, find_bursts
from hybd.phy.ofdm.waveform import to_elements, to_samples
from hybd.phy.sync.ofdm_bursts import OfdmBurstFormat
from hybd.runtime import Frame, Tag, run_block

GRID = ResourceGrid(resource_blocks=16)


def test_timing_offsets_are_those_of_the_fourier_series():
    x = np.convolve(gaussian(0, 3000), np.blackman(25) / 10)
    offsets = {"delay": [0, 40.3], "clock_ppm": -300, "carrier_offset_hz": 1e4, "user": 3}
    out = same_for_any_frame_length(partial(blocks.TimingOffsets, **offsets), x, sample_rate=1e6)
    assert_allclose(out["out"], heard(x, delay=40.3, ppm=-300, offset=0.01)[:3063], atol=2e-4)
    tagged = [Frame(x[:, None].astype(np.complex64), tags=(Tag(2000, "mark", 1),))]
    late = run_block(blocks.TimingOffsets(**offsets), tagged, sample_rate=1e6)
    assert late.tags("out") == [Tag(2040, "mark", 1)]


@pytest.mark.parametrize("ppm", [0, 20, -200])
@pytest.mark.parametrize("echoes", [{0: 1}, {0: 0.3, 14: 1}, {0: 1, 14: 0.3j}])
def test_a_slot_is_timed_so_that_no_path_leaves_the_prefix(ppm, echoes):
    layout, sent = OfdmBurstFormat(GRID), np.exp(1j * np.angle(gaussian(1, GRID.slot_elements, 1)))
    channel = [echoes.get(delay, 0) for delay in range(15)]
    burst = np.convolve(layout.modulate(to_samples(GRID, sent), 1.0)[:, 0], channel)
    (found,) = find_bursts(heard(burst, delay=333.4, ppm=ppm, offset=-0.03), layout)
    assert (found.clock_ppm, found.offset * 1e6) == pytest.approx((ppm, -3e4), abs=1)
    # Without ISI, ICI or drift, each subcarrier has one gain throughout the slot.
    gains = (to_elements(GRID, found.payload) / sent).reshape(14, -1)
    assert np.var(gains, axis=0).mean() < 10**-3.5


def test_the_synchronizer_passes_the_jig():
    ends = {"ofdm": {"resource_blocks": 16}, "preamble": 256}
    weights = {"weights": [{"matrix": np.ones((16, 1, 1))}]}
    slots = to_samples(GRID, gaussian(2, 2 * GRID.slot_elements, 1))
    framer = partial(blocks.SyncFramer, users=1, **ends)
    sent = same_for_any_frame_length(framer, slots, messages=weights)["out"]
    arriving = heard(sent, delay=50.5, ppm=20, noise=0.1)
    found = same_for_any_frame_length(partial(blocks.Synchronizer, **ends), arriving)
    assert (len(found["out"]), found.result["sync0"]["missed_bursts"]) == (len(slots), 0)


def test_burst_pilots_undo_any_mixture_of_a_users_streams():
    sizes, sent = {"users": 1, "streams": 2, "ms_chains": 2, "data": 50}, gaussian(3, 100, 2)
    precoder = partial(blocks.BurstPrecoder, chains=2, **sizes)
    weights = {"weights": [{"matrix": gaussian(4, 2, 2)}]}
    mixed = same_for_any_frame_length(precoder, sent, messages=weights)["out"]
    undone = same_for_any_frame_length(partial(blocks.BurstEqualizer, **sizes), mixed)["out"]
    assert_allclose(undone, sent, atol=1e-4)


def test_a_slots_known_parts_stay_as_recordings_have_them():
    grid = ResourceGrid()
    burst = OfdmBurstFormat(grid).modulate(np.zeros((grid.slot_samples, 1), np.complex64), 1)
    signs = np.packbits(burst.view(np.float32) > 0.05)
    assert hashlib.sha256(signs).hexdigest()[:16] == "500fe30a906a482a"
