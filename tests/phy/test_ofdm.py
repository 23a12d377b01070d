"""The grid, the waveform, pilots and the delay line, against NR's numbers and closed forms."""

import numpy as np
import pytest

from hybd.phy import ResourceGrid
from hybd.phy.filters.delay_line import DelayLine, interference_share
from hybd.phy.ofdm.pilots import Pilots
from hybd.phy.ofdm.spectrum import SpectrumMeter
from hybd.phy.ofdm.waveform import per_subcarrier, to_elements, to_samples


def gaussian(*shape, seed=0):
    return (
        np.random.default_rng(seed).normal(0, 0.5**0.5, (*shape, 2)).astype("f").view("F")[..., 0]
    )


def error_db(found, expected):
    return 20 * np.log10(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def delay_line(grid, gains, delays):
    def basis(offsets):
        return np.exp(-2j * np.pi * offsets[:, None] * delays)[None]

    return DelayLine(grid, gains[None], delays[None], basis), basis(grid.offsets_hz)[0]


@pytest.mark.parametrize(
    ("blocks", "spacing", "size", "rate"),
    [
        (66, 120, 1024, 122.88e6),
        (273, 30, 4096, 122.88e6),
        (275, 960, 4096, 3932.16e6),
        (106, 15, 2048, 30.72e6),
        (11, 30, 256, 7.68e6),
    ],
)
def test_the_defaults_are_nrs(blocks, spacing, size, rate):
    grid = ResourceGrid(blocks, spacing)
    assert (grid.size, grid.sample_rate_hz, grid.prefix_samples) == (size, rate, size * 9 // 128)
    assert grid.slot_seconds == pytest.approx(15e-3 / spacing, rel=0.002)


def test_a_subcarrier_is_a_tone_of_its_offset_with_a_cyclic_prefix():
    grid = ResourceGrid(4, oversampling=2)
    elements = np.zeros((48, 1), np.complex64)
    elements[5] = 48**0.5
    times = (np.arange(grid.symbol_samples) - grid.prefix_samples) / grid.sample_rate_hz
    tone = np.exp(2j * np.pi * (5 - 24) * 120e3 * times)
    assert np.allclose(to_samples(grid, elements)[:, 0], tone, atol=1e-5)
    sent = gaussian(3 * 48, 2)
    assert np.allclose(to_elements(grid, to_samples(grid, sent)), sent, atol=1e-5)


@pytest.mark.parametrize("offset", [0.02, 0.2])
def test_a_carrier_offset_gives_the_ici_of_the_closed_form(offset):
    grid = ResourceGrid(66)
    sent = gaussian(792, 30)
    turn = np.exp(2j * np.pi * offset * np.arange(grid.symbol_samples) / grid.size)
    heard = to_elements(grid, (to_samples(grid, sent) * turn[:, None]).astype("F"))
    gain = np.vdot(sent, heard) / np.vdot(sent, sent)
    assert abs(gain) == pytest.approx(np.sinc(offset), abs=0.005)
    assert np.mean(abs(heard - gain * sent) ** 2) == pytest.approx(
        1 - np.sinc(offset) ** 2, rel=0.05
    )


@pytest.mark.parametrize("seed", range(12))
def test_paths_within_the_prefix_are_a_product_on_each_subcarrier(seed):
    rng = np.random.default_rng(seed)
    grid = ResourceGrid(int(rng.integers(1, 140)), oversampling=int(rng.integers(1, 3)))
    delays, gains = rng.uniform(0.1, 0.9, 6) * grid.prefix_seconds, gaussian(6, 2, 3, seed=seed)
    line, phases = delay_line(grid, gains, delays)
    sent = gaussian(3 * grid.subcarriers, 3, seed=seed)
    samples = to_samples(grid, sent)
    whole = line.apply(samples[:0], samples)[0]
    expected = per_subcarrier(np.einsum("fl,lab->fba", phases, gains).astype("F"), sent)
    assert error_db(to_elements(grid, whole), expected) < -50
    cut = rng.integers(1, len(samples))
    parts = [line.apply(samples[:0], samples[:cut])[0], line.apply(samples[:cut], samples[cut:])[0]]
    assert error_db(np.concatenate(parts), whole) < -90


def test_a_path_beyond_the_prefix_gives_the_isi_of_the_closed_form():
    grid = ResourceGrid(66)
    delays = np.array([grid.prefix_seconds + 100.5 / grid.sample_rate_hz])
    line, phases = delay_line(grid, np.ones((1, 1, 1), "F"), delays)
    sent = gaussian(40 * 792, 1)
    samples = to_samples(grid, sent)
    heard = to_elements(grid, line.apply(samples[:0], samples)[0]).reshape(40, -1)
    kept = 1 - 100.5 / 1024
    left = heard - kept * phases[:, 0] * sent.reshape(40, -1)
    assert np.mean(abs(left[1:]) ** 2) == pytest.approx(1 - kept**2, rel=0.05)
    assert interference_share(grid, delays) == pytest.approx(1 - kept**2)


@pytest.mark.parametrize(
    ("streams", "subband", "symbols"), [(1, 4, 1), (2, 12, 2), (3, 60, 2), (4, 24, 3)]
)
def test_pilots_find_the_channel_the_interference_and_each_symbols_phase(streams, subband, symbols):
    grid = ResourceGrid(66, subband=subband, pilot_symbols=symbols, tracking_spacing=24)
    pilots, chains = Pilots(grid, 2, streams), streams + 1
    delays = np.array([200e-9, 230e-9, 290e-9])
    paths = np.exp(-2j * np.pi * grid.offsets_hz[:, None] * delays) @ gaussian(3, streams * chains)
    own = paths.reshape(-1, streams, chains) * np.exp(1j * grid.subband_of**2)[:, None, None]
    leak = np.broadcast_to(0.1 * gaussian(streams, chains, seed=1), own.shape)
    data = gaussian(grid.data_elements, 2 * streams, seed=2)
    heard = per_subcarrier(np.hstack([leak, own]).astype("F"), pilots.insert(data))
    heard += 0.1 * gaussian(*heard.shape, seed=3)
    turns = np.exp(0.3j * np.arange(14)).astype("F")
    heard *= turns.repeat(792)[:, None]

    channel, covariance = pilots.estimate(heard, user=1)
    assert error_db(channel.transpose(2, 1, 0), own) < -21
    assert (
        error_db(covariance.mean(axis=-1), leak[0].T @ leak[0].conj() + 0.01 * np.eye(chains)) < -2
    )
    sent = pilots.insert(data).reshape(14, 792, -1)[symbols:, :, streams:]
    steady = pilots.steadied(sent * turns[symbols:, None, None], np.full((792, streams), 1e6), 1)
    assert np.allclose(steady, data[:, streams:], atol=2e-3)


@pytest.mark.parametrize("prefix", [None, 0, 2])
def test_papr_is_that_of_gaussian_samples_and_clipping_regrows_the_spectrum(prefix):
    grid = ResourceGrid(24, oversampling=4, prefix=prefix)
    clean = to_samples(grid, gaussian(28 * 288, 8))
    figures = []
    for samples in (clean, clean / np.maximum(abs(clean), 1)):
        meter, by_symbol = SpectrumMeter(grid), SpectrumMeter(grid)
        meter.add(samples)
        for symbol in np.split(samples, 28):
            by_symbol.add(symbol)
        figures.append(meter.figures())
        assert by_symbol.figures()["aclr_db"] == pytest.approx(figures[-1]["aclr_db"], abs=1e-3)
    assert figures[0]["papr_db"] == pytest.approx(10 * np.log10(np.log(1000)), abs=0.2)
    assert figures[1]["papr_db"] == pytest.approx(-10 * np.log10(1 - np.exp(-1)), abs=0.1)
    # The whole record's periodogram is an independent estimate.
    for measured, each in zip(figures, (clean, samples), strict=True):
        power = (abs(np.fft.fft(each, axis=0)) ** 2).sum(axis=1)
        channel = np.fft.fftfreq(len(power), 1 / grid.sample_rate_hz) / grid.bandwidth_hz
        leak = power[abs(channel) < 0.5].sum() / power[abs(channel - 1 / 0.95) < 0.5].sum()
        assert measured["aclr_db"] == pytest.approx(10 * np.log10(leak), abs=0.5)
    assert figures[0]["aclr_db"] > figures[1]["aclr_db"] + 10
