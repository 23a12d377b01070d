"""Single-carrier bursts are found and read from their samples alone."""

import hashlib
from types import SimpleNamespace

import numpy as np
import pytest
from air import heard
from hypothesis import given, settings
from hypothesis import strategies as st
from jig import gaussian

from hybd.phy.modulation import modulate
from hybd.phy.sync import BurstFormat, BurstReceiver, find_bursts

SHORT = BurstFormat(payload=256)


def qpsk(count, seed=0):
    return modulate(np.random.default_rng(seed).integers(0, 4, (count, 1)), 2)[:, 0]


def snr_db(found, sent):
    return -10 * np.log10(np.mean(abs(np.concatenate([b.symbols for b in found]) - sent) ** 2))


@settings(max_examples=25)
@given(
    delay=st.floats(0, 3000),
    offset=st.floats(-0.49, 0.49),
    ppm=st.floats(-200, 200),
    step=st.integers(2, 8),
    level=st.sampled_from([1e-6, 1.0, 2048.0]),
)
def test_any_delay_carrier_clock_and_level_are_found(delay, offset, ppm, step, level):
    layout, sent = BurstFormat(payload=500, samples_per_symbol=step), qpsk(1000)
    gains = level * np.array([0.6, 0.8j])
    found = find_bursts(
        heard(layout.modulate(sent), delay=delay, ppm=ppm, offset=offset, gains=gains), layout
    )
    assert snr_db(found, sent) > 40
    for number, burst in enumerate(found):
        start = (delay + layout.start + number * layout.length) * (1 + 1e-6 * ppm)
        assert burst.start == pytest.approx(start, abs=0.01 * step)
        assert burst.offset == pytest.approx(offset, abs=1e-6)
        assert burst.clock_ppm == pytest.approx(ppm, abs=15)
        turned = gains * np.exp(2j * np.pi * offset * burst.start)
        np.testing.assert_allclose(burst.gains, turned, rtol=0.01)


@pytest.mark.parametrize("snr", [3, 10, 20])
def test_synchronizing_costs_under_a_quarter_of_a_decibel(snr):
    layout, sent = BurstFormat(payload=4096, samples_per_symbol=2), qpsk(4 * 4096)
    noise = 2 * 10 ** (-snr / 10)
    samples = heard(layout.modulate(sent), delay=77.5, ppm=20, offset=0.2, noise=noise)
    found = find_bursts(samples, layout)
    assert snr_db(found, sent) == pytest.approx(snr, abs=0.25)
    assert np.mean([burst.snr_db for burst in found]) == pytest.approx(snr, abs=0.5)


def test_a_wandering_phase_is_followed():
    layout, sent = BurstFormat(payload=4096), qpsk(4096)
    samples = heard(layout.modulate(sent), noise=0.004)
    walk = np.cumsum(np.random.default_rng(1).normal(0, 0.01, len(samples)))
    assert np.ptp(walk) > 1
    assert snr_db(find_bursts(samples * np.exp(1j * walk)[:, None], layout), sent) > 22


def test_a_capture_may_start_anywhere_in_the_lead_in():
    sent = qpsk(256)
    samples = heard(SHORT.modulate(sent), delay=0.3, offset=0.05, noise=0.004)
    for first in (*range(0, SHORT.start, 9), SHORT.start):
        assert snr_db(find_bursts(samples[first:], SHORT), sent) > 28


def test_a_missed_burst_is_counted_and_the_next_is_found():
    sent = qpsk(5 * 256)
    bursts = SHORT.modulate(sent).reshape(5, -1)
    bursts[1] = 0
    bursts[2, -500:] = 0
    receiver = BurstReceiver(SHORT)
    found = receiver.push(heard(bursts, ppm=20, noise=0.04)) + receiver.finish()
    assert [burst.missed for burst in found] == [0, 2, 0]
    assert receiver.damaged == 1
    assert snr_db(found[1:], sent[3 * 256 :]) > 19


def test_bursts_that_a_capture_cuts_are_left_out():
    samples = np.tile(SHORT.modulate(qpsk(256)), 3)[SHORT.length // 4 : -SHORT.length // 4]
    assert len(find_bursts(samples, SHORT)) == 1


def test_pieces_of_any_length_give_the_same_bursts():
    samples = heard(SHORT.modulate(qpsk(768)), delay=1234.5, noise=0.4)
    receiver, cuts = BurstReceiver(SHORT), np.sort(np.random.default_rng(2).integers(0, 7000, 99))
    found = [burst for piece in np.split(samples, cuts) for burst in receiver.push(piece)]
    whole = find_bursts(samples, SHORT)
    assert len(whole) == 3
    for cut, expected in zip(found + receiver.finish(), whole, strict=True):
        np.testing.assert_array_equal(cut.payload, expected.payload)


@pytest.mark.parametrize(
    "samples",
    [
        gaussian(3, 200_000),
        np.zeros(9000),
        np.exp(0.3j * np.arange(9000)),
        np.repeat(qpsk(20_000), 4),
        np.arange(9000) == 4000,
        np.empty(0),
    ],
    ids=["noise", "silence", "tone", "data", "click", "nothing"],
)
def test_other_signals_are_not_taken_for_a_preamble(samples):
    receiver = BurstReceiver(SHORT)
    assert receiver.push(samples) + receiver.finish() == []
    assert not receiver.damaged


def test_the_known_symbols_stay_as_recordings_have_them():
    samples = BurstFormat(payload=64).modulate(np.zeros(64))
    signs = np.packbits(samples.view(np.float32)[256:1280] > 0.05)
    assert hashlib.sha256(signs).hexdigest()[:16] == "5f20efac685c90eb"


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="preamble is a whole number from 64"):
        BurstFormat(preamble=8)
    with pytest.raises(ValueError, match=r"should be \(bursts × 256,\)"):
        SHORT.modulate(np.ones(100))
    with pytest.raises(ValueError, match="sample 2 is not a finite number"):
        find_bursts([0, 1, np.nan], SHORT)


def test_a_format_of_ones_own_needs_no_load():
    names, sent = ("length", "start", "span", "detector", "read"), qpsk(256)
    own = SimpleNamespace(**{name: getattr(SHORT, name) for name in names})
    assert snr_db(find_bursts(heard(SHORT.modulate(sent), delay=100), own), sent) > 40
