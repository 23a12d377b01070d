"""The OFDM receiver on plain arrays, against an MMSE receiver that knows the true channel."""

from typing import NamedTuple

import numpy as np
import pytest

from hybd.blocks.station.grid_receiver import equalize
from hybd.mimo.reception import mmse
from hybd.phy import ResourceGrid
from hybd.phy.ofdm.joint import JointFit
from hybd.phy.ofdm.pilots import Pilots, qpsk_sequence, spread_places
from hybd.phy.ofdm.waveform import per_subcarrier

USER = 1


class Slot(NamedTuple):
    heard: np.ndarray
    data: np.ndarray
    true_sinr: np.ndarray


def layout(places=(0, 1), users=2, streams=2, blocks=12, **keys):
    keys = {"tracking_spacing": 24} | keys
    grid = ResourceGrid(blocks, pilot_symbols=len(places), pilot_places=places, **keys)
    return Pilots(grid, users, streams)


def everywhere(pilots):
    return np.ones((pilots.grid.subcarriers, pilots.streams), bool)


def send(pilots, chains=2, snr_db=25, leak_db=-50, cycles=0.0, phases=0.0, seed=0):
    """A slot through 24 paths with Jakes's spectrum, and a precoder's phase in each subband."""
    rng, grid = np.random.default_rng(seed), pilots.grid
    width = pilots.users * pilots.streams
    own = np.arange(width) // pilots.streams == USER

    def gaussian(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    shifts = cycles * np.cos(rng.uniform(0, 2 * np.pi, 24))
    turns = np.arange(14)[:, None, None] / 14 * shifts
    turns = turns - grid.offsets_hz[:, None] * rng.exponential(30e-9, 24)
    channel = np.tensordot(np.exp(2j * np.pi * turns), gaussian(24, chains, width) / 24**0.5, 1)
    channel *= np.exp(2j * np.pi * rng.random((grid.subbands, 1, width)))[grid.subband_of]
    channel[..., ~own] *= 10 ** (leak_db / 20)
    data = np.exp(0.5j * np.pi * rng.integers(4, size=(grid.data_elements, width))).astype("F")
    heard = (channel @ pilots.insert(data).reshape(14, -1, width, 1))[..., 0]
    noise = 10 ** (-snr_db / 10)
    heard += noise**0.5 * gaussian(*heard.shape)
    heard *= np.exp(1j * np.reshape(phases, (-1, 1, 1)))

    h = channel[grid.data_rows][:, grid.data_subcarriers].reshape(-1, chains, width)
    errors = np.linalg.inv(np.eye(width) + h.conj().mT @ h / noise).diagonal(0, 1, 2).real
    return Slot(heard.reshape(-1, chains).astype("F"), data[:, own], 1 / errors[:, own] - 1)


def judge(pilots, refine=True, **link):
    """The loss against the true channel's MMSE, and the errors over those claimed, both in dB."""
    losses, claims = [], []
    for seed in range(3):
        slot = send(pilots, seed=seed, **link)
        symbols, sinr = equalize(pilots, slot.heard, USER, everywhere(pilots), refine)
        assert (symbols.dtype, sinr.dtype) == (np.complex64, np.float32)
        errors = abs(symbols - slot.data) ** 2
        losses.append(np.mean(errors * slot.true_sinr))
        claims.append(np.mean(errors * sinr))
    return 10 * np.log10([np.mean(losses), np.mean(claims)])


def test_pilots_lie_at_their_places_and_data_fill_the_other_symbols_in_order():
    pilots = layout((3, 10), blocks=2)
    grid = pilots.grid
    data = np.arange(2 * grid.data_elements * 4).reshape(-1, 4).astype("F")
    slots = pilots.insert(data).reshape(2, 14, 24, 4)
    rest = np.delete(np.delete(slots, [3, 10], axis=1), grid.tracking_subcarriers, axis=2)
    assert np.array_equal(rest.reshape(-1, 4), data)
    combs = np.arange(24)[:, None] % 2 == np.arange(4) % 2
    assert np.allclose(slots[:, [3, 10]], qpsk_sequence((14, 24, 4))[[3, 10]] * combs * 2**0.5)


def test_spread_places_fit_a_grid():
    assert [spread_places(n) for n in (1, 2, 3, 4)] == [(7,), (3, 10), (2, 7, 11), (1, 5, 8, 12)]
    for count in range(1, 14):
        ResourceGrid(pilot_symbols=count, pilot_places=spread_places(count))
    with pytest.raises(ValueError, match="1 to 13, but it is 14"):
        spread_places(14)


def test_without_refining_it_is_the_own_fit_and_its_mmse_equalizer():
    pilots = layout()
    heard = send(pilots, 4, leak_db=0, phases=0.1 * np.arange(14)).heard
    equalizers, sinr, _ = mmse(*pilots.estimate(heard, USER))
    symbols = per_subcarrier(equalizers.transpose(2, 0, 1).conj().astype("F"), heard[2 * 144 :])
    found, claimed = equalize(pilots, heard, USER, everywhere(pilots), refine=False)
    assert np.allclose(found, pilots.steadied(symbols.reshape(12, 144, 2), sinr.T, USER), atol=1e-5)
    assert np.allclose(claimed, np.tile(sinr.T[pilots.grid.data_subcarriers], (12, 1)))


@pytest.mark.parametrize(
    ("keys", "chains", "most_db"),
    [
        ({}, 4, 2.5),
        ({"places": (3, 10)}, 8, 2.5),
        ({"places": (0,)}, 4, 4.5),
        ({"users": 4, "streams": 1}, 4, 2.5),
        ({"subband": 36, "blocks": 7}, 4, 2.5),
        ({"streams": 5, "subband": 24, "places": (0, 1, 2)}, 10, 3.5),
    ],
)
def test_spare_chains_null_the_other_users(keys, chains, most_db):
    pilots = layout(**keys)
    loss, claim = judge(pilots, chains=chains, leak_db=-3)
    assert loss < most_db and abs(claim) < 1
    assert judge(pilots, False, chains=chains, leak_db=-3)[0] > loss + 5


@pytest.mark.parametrize("places", [(0, 1), (3, 10), (1, 5, 8, 12)])
@pytest.mark.parametrize("snr_db", [0, 25])
def test_a_still_channel_with_little_interference_costs_no_joint_fit_and_no_loss(
    places, snr_db, monkeypatch
):
    pilots = layout(places)
    monkeypatch.setattr(JointFit, "__init__", lambda *_: pytest.fail("a joint fit was made"))
    loss, claim = judge(pilots, snr_db=snr_db)
    assert loss < min(1, judge(pilots, False, snr_db=snr_db)[0] + 0.05) and abs(claim) < 0.5


def test_interference_is_not_taken_for_motion():
    pilots = layout()
    for seed in range(20):
        fit = pilots.fit(send(pilots, 4, leak_db=0, seed=seed).heard, USER)
        assert JointFit(pilots, fit, USER, everywhere(pilots)).spread == 0


@pytest.mark.parametrize(
    ("count", "cycles", "chains", "leak_db", "most_db"),
    [(2, 0.1, 2, -50, 2), (3, 0.3, 2, -50, 2.5), (4, 0.3, 4, -3, 2.5), (6, 1.0, 2, -50, 4.5)],
)
def test_a_moving_channel_is_followed_between_the_pilots(count, cycles, chains, leak_db, most_db):
    pilots = layout(spread_places(count))
    link = {"cycles": cycles, "chains": chains, "leak_db": leak_db}
    loss, claim = judge(pilots, **link)
    assert loss < most_db and -1.5 < claim < 1
    assert judge(pilots, False, **link)[0] > loss + 5


@pytest.mark.parametrize("places", [(0,), (0, 1), (3, 10)])
def test_the_sinr_owns_up_to_motion_that_the_pilots_cannot_follow(places):
    loss, claim = judge(layout(places), cycles=0.4)
    assert loss > 4 and abs(claim) < 2


@pytest.mark.parametrize("places", [(0, 1), (3, 10)])
@pytest.mark.parametrize(("slope", "walk"), [(0.02, 0), (0.9, 0), (0, 0.03), (-0.3, 0.2)])
def test_a_carrier_offset_and_phase_noise_are_taken_out(places, slope, walk):
    pilots = layout(places)
    phases = np.cumsum(np.random.default_rng(5).normal(slope, walk, 14))
    loss, claim = judge(pilots, phases=phases)
    assert loss < min(1.3, judge(pilots, False, phases=phases)[0] + 0.1) and abs(claim) < 0.5


def test_spread_pilots_follow_a_carrier_offset_without_tracking_pilots():
    pilots = layout(spread_places(3), tracking_spacing=0)
    assert judge(pilots, phases=0.2 * np.arange(14))[0] < 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cycles", [0, 0.2])
def test_streams_that_are_off_and_silence_give_zeros(cycles):
    pilots = layout((3, 10), blocks=4)
    heard, active = send(pilots, 4, 200, -3, cycles).heard, everywhere(pilots)
    active[12:36, 1] = False
    on = np.tile(active[pilots.grid.data_subcarriers], (12, 1))
    for each in equalize(pilots, heard, USER, active):
        assert np.isfinite(each).all() and np.array_equal(each != 0, on)
    assert not np.any(equalize(pilots, 0 * heard, USER, active))


def test_an_ms_without_a_stream_fits_nothing(monkeypatch):
    pilots = layout()
    monkeypatch.setattr(Pilots, "fit", lambda *_: pytest.fail("a fit was made"))
    symbols, sinr = equalize(pilots, send(pilots).heard, USER, ~everywhere(pilots))
    assert symbols.shape == sinr.shape == (pilots.grid.data_elements, 2)
    assert not symbols.any() and not sinr.any()


def test_many_weak_chains_claim_no_more_than_they_have():
    pilots, link = layout(), {"chains": 16, "snr_db": -10}
    assert abs(judge(pilots, **link)[1]) < 0.7 < judge(pilots, False, **link)[1]


def test_terms_beyond_the_limit_on_work_count_as_noise():
    pilots = layout(tuple(range(6)), users=24, streams=1, blocks=4, subband=24)
    loss, claim = judge(pilots, chains=4, leak_db=-10)
    assert loss < judge(pilots, False, chains=4, leak_db=-10)[0] and abs(claim) < 1.5


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_pilot_that_is_not_finite_raises_nothing():
    pilots = layout()
    heard = send(pilots).heard
    heard[5] = np.nan
    assert equalize(pilots, heard, USER, everywhere(pilots))[0].shape[1] == pilots.streams
