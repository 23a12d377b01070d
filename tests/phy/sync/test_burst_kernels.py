"""The burst receiver's compiled parts against NumPy."""

import numpy as np
import pytest
from jig import gaussian
from numba import complex128

from hybd.kernels.compiler import kernel, reads, routine, writes
from hybd.phy.filters.interpolation import Interpolator
from hybd.phy.sync.backlog import Backlog
from hybd.phy.sync.detection import Detector
from hybd.phy.sync.fourier import fft, roots_of_unity


@routine
def in_place(x, spare, roots):
    spectrum, _ = fft(x, spare, roots)
    for at in range(len(x)):
        x[at] = spectrum[at]


@pytest.fixture(scope="module")
def transform():
    @kernel(writes(complex128, 1), writes(complex128, 1), reads(complex128, 1))
    def transform(x, spare, roots):
        in_place(x, spare, roots)

    return transform


@pytest.mark.parametrize("size", [1, 2, 4, 8, 9, 77, 1024, 1280, 2310, 2 * 49 * 16])
def test_the_transform_is_numpys(transform, size):
    x, found = gaussian(0, size), gaussian(0, size)
    transform(found, np.empty_like(x), roots_of_unity(size))
    np.testing.assert_allclose(found, np.fft.fft(x), atol=1e-11)


@pytest.mark.parametrize(("width", "reach"), [(1, 3), (2, 16), (3, 17), (19, 8)])
def test_interpolation_is_the_sum_over_the_pulse_at_the_edges_too(width, reach):
    def pulse(lags):
        return np.cos(np.pi / 2 * np.clip(lags / reach, -1, 1)) ** 2

    x, times = gaussian(1, 90, width), np.linspace(-30.3, 130.1, 301)
    interpolator = Interpolator(pulse, reach)
    found = interpolator.at(x, times, 5)
    np.testing.assert_allclose(found, pulse(times[:, None] - 5 - np.arange(90)) @ x, atol=5e-5)
    inner = (times > 25 + reach) & (times < 74 - reach)
    assert np.array_equal(interpolator.at(x[20:70], times[inner], 25), found[inner])


def test_a_search_gives_each_copy_of_the_waveform_with_its_offset():
    rng = np.random.default_rng(0)
    waveform = np.exp(2j * np.pi * rng.random(231))
    samples = 0.05 * gaussian(1, 1400, 2)
    copies = {0: -0.31, 500: 0.002, 1000: 0.49}
    for start, offset in copies.items():
        turned = waveform * np.exp(2j * np.pi * offset * np.arange(231))
        samples[start : start + 231] += np.outer(turned, [1, 0.5j])
    found = dict(Detector(waveform, 1).search(samples, -7, 6))
    assert found == pytest.approx(copies, abs=1e-4)


def test_a_backlog_keeps_what_is_needed_and_nothing_of_a_refused_piece():
    samples, backlog = gaussian(1, 900, 2).astype(np.complex64), Backlog()
    for start in range(0, 900, 30):
        with pytest.raises(ValueError, match=f"sample {start + 1} is not a finite"):
            backlog.append(np.array([[0, 0], [0, complex(0, np.inf)]], np.complex64))
        backlog.append(samples[start : start + 30])
        held, first = backlog.since(start - 45)
        assert first == max(start - 45, 0)
        assert np.array_equal(held, samples[first : start + 30])
    with pytest.raises(ValueError, match="as many channels each time"):
        backlog.append(samples[:, :1])


def test_a_backlog_takes_and_checks_a_whole_capture():
    samples, backlog = gaussian(1, 100_000, 2).astype(np.complex64), Backlog()
    backlog.append(samples[:10])
    backlog.append(samples[10:])
    assert np.array_equal(backlog.since(0)[0], samples)
    samples[-1, 1] = np.nan
    with pytest.raises(ValueError, match="sample 199,999 is not a finite"):
        backlog.append(samples)
