"""Each everyday block goes through the jig, and gives what SciPy or a closed form gives."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jig import gaussian, same_for_any_frame_length
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, signal

from hybd import blocks
from hybd.phy.filters.interpolation import band_limited
from hybd.phy.filters.oscillator import Oscillator
from hybd.phy.filters.polyphase import Polyphase
from hybd.runtime import Frame, Tag, run_block

RATE = 1e6
X = gaussian(0, 600, 3).astype(np.complex64)
TIME = np.arange(len(X))[:, None] / RATE


def through(kind, *streams, **parameters):
    make = partial(kind, **parameters)
    return same_for_any_frame_length(make, *streams or [X], sample_rate=RATE)["out"]


def response_db(frequencies, **parameters):
    impulse = signal.unit_impulse(4000, dtype=complex)
    taps = run_block(blocks.FirFilter(**parameters), impulse, sample_rate=RATE)["out"][:, 0]
    return 20 * np.log10(abs(signal.freqz(taps, worN=frequencies, fs=RATE)[1]))


@pytest.mark.parametrize("channels", [1, 3])
def test_sources_do_not_depend_on_the_frame_length(channels):
    def made(kind, length, **parameters):
        sizes = {"frame_length": length, "frames": 600 // length, "channels": channels}
        return run_block(kind(sample_rate=RATE, **sizes, **parameters))["out"]

    phases = [10, 20, 30][:channels]
    tone = partial(made, blocks.ToneSource, frequency=-123e3, amplitude=0.5, phase_deg=phases)
    noise = partial(made, blocks.NoiseSource, power_db=-20)
    for length in (1, 75):
        assert_array_equal(tone(length), tone(600))
        assert_array_equal(noise(length), noise(600))
    expected = 0.5 * np.exp(1j * (np.radians(phases) - 2 * np.pi * 123e3 * TIME))
    assert_allclose(tone(600), expected, atol=1e-6)


def test_noise_is_white_and_has_its_power():
    noise = run_block(blocks.NoiseSource(power_db=-20, channels=2, frames=20))["out"]
    assert_allclose(np.cov(np.hstack([noise[1:], noise[:-1]]).T), 0.01 * np.eye(4), atol=2e-4)


def test_a_retuned_oscillator_keeps_its_phase():
    oscillator, ones = Oscillator(0.1234), np.ones((1500, 1), np.complex64)
    oscillator.mix(ones[:1001], ones[:1001])
    oscillator.retune(-0.3)
    turns = np.cumsum([0] + [0.1234] * 1001 + [-0.3] * 498)
    oscillator.mix(ones[1001:], ones[1001:])
    assert_allclose(ones[:, 0], np.exp(2j * np.pi * turns), atol=1e-6)


def test_arithmetic():
    other, column = X[::-1].copy(), X[:, :1].copy()
    assert_array_equal(through(blocks.Add, X, other, column, streams=3), X + other + column)
    assert_allclose(through(blocks.Multiply, X, column), X * column, atol=1e-6)
    gain = through(blocks.Gain, factor=[1, "2 - 1i", 0], gain_db=20, phase_deg=90)
    assert_allclose(gain, X * [10j, 10 + 20j, 0], atol=1e-5)
    matrix = gaussian(1, 2, 3)
    assert_allclose(through(blocks.Matrix, matrix=matrix), X @ matrix.T, atol=1e-5)


def test_columns():
    assert_array_equal(through(blocks.Select, columns=[2, 0, 2]), X[:, [2, 0, 2]])
    parts = same_for_any_frame_length(partial(blocks.Split, streams=3), X)
    assert_array_equal(np.hstack([parts[f"out{index}"] for index in range(3)]), X)


@pytest.mark.filterwarnings("error")
def test_a_delay_loses_nothing_and_moves_tags_with_their_samples():
    assert_array_equal(through(blocks.Delay, vectors=5000), np.pad(X, [(5000, 0), (0, 0)]))
    frames = [Frame(X[:50]), Frame(X[50:], 1, 0, 50, (Tag(60, "mark", 1),))]
    late = run_block(blocks.Delay(vectors=7), frames)
    assert late.tags("out") == [Tag(67, "mark", 1)]
    assert [(frame.offset, frame.epoch) for frame in late.frames["out"]][-1] == (57, 1)


@pytest.mark.parametrize("x", [X, X[:, :1]])
def test_a_frequency_shift_moves_the_carrier_the_other_way(x):
    shifted = through(blocks.FrequencyShift, x, frequency=-77e3)
    assert_allclose(shifted, x * np.exp(-2j * np.pi * 77e3 * TIME), atol=1e-5)
    shift = blocks.FrequencyShift(frequency=-77e3)
    run_block(shift, x, sample_rate=RATE, carrier=1e9)
    assert shift.formats["out"].carrier == 1e9 + 77e3


@pytest.mark.parametrize("taps", [signal.firwin(31, 0.2), gaussian(2, 8)], ids=["real", "complex"])
@pytest.mark.parametrize("decimation", [1, 7])
def test_a_fir_filter_is_lfilter(taps, decimation):
    filtered = through(blocks.FirFilter, taps=taps, decimation=decimation)
    assert_allclose(filtered, signal.lfilter(taps, 1, X, axis=0)[::decimation], atol=1e-5)


@given(
    width=st.sampled_from([1, 2, 3, 8, 16, 17, 40]),
    up=st.integers(1, 6),
    down=st.integers(1, 9),
    extra_taps=st.integers(0, 70),
    cuts=st.lists(st.integers(1, 2500), min_size=1, max_size=4),
)
def test_any_rate_change_is_upfirdn(width, up, down, extra_taps, cuts):
    x, taps = gaussian(3, max(cuts), width), gaussian(4, up + extra_taps)
    running = Polyphase(taps, width, up, down)
    pieces = [running.push(piece) for piece in np.split(x, sorted(cuts))]
    given = np.concatenate([*pieces, running.finish(tail=True)])
    assert_allclose(given, signal.upfirdn(taps, x, up, down, axis=0), atol=1e-4)


def test_a_tag_stays_with_its_sample_through_a_decimator():
    frames = [Frame(X[:41]), Frame(X[41:], 0, 0, 41, (Tag(42, "mark", 1),))]
    tags = run_block(blocks.FirFilter(taps=[1], decimation=4), frames).tags("out")
    assert tags == [Tag(10, "mark", 1)]


@pytest.mark.parametrize(
    ("response", "cutoff", "passed", "stopped"),
    [
        ("lowpass", 100e3, (-90e3, 90e3), (110e3, 890e3)),
        ("highpass", 100e3, (110e3, 890e3), (-90e3, 90e3)),
        ("bandpass", (-300e3, -100e3), (-290e3, -110e3), (-90e3, 690e3)),
        ("bandstop", (50e3, 150e3), (160e3, 1040e3), (60e3, 140e3)),
    ],
)
def test_a_designed_filter_meets_its_specification(response, cutoff, passed, stopped):
    gain = partial(response_db, response=response, cutoff=cutoff, transition=20e3)
    assert abs(gain(np.linspace(*passed, 500))).max() < 0.02
    assert gain(np.linspace(*stopped, 2000)).max() <= -60
    assert_allclose(gain(np.ravel(cutoff)), -6.02, atol=0.05)


def test_a_filter_that_aliases_says_so():
    with pytest.warns(UserWarning, match="its output is aliased"):
        run_block(blocks.FirFilter(cutoff=200e3, decimation=4), X, sample_rate=RATE)


@pytest.mark.parametrize(("up", "down"), [(3, 2), (48_000, 100_000), (1, 1)])
def test_a_resampled_tone_is_the_same_tone(up, down):
    resampler = blocks.Resampler(interpolation=up, decimation=down)
    frequency, rate = 0.39 * RATE * min(1, up / down), RATE * up / down
    tone = np.exp(2j * np.pi * frequency * TIME)
    out = through(blocks.Resampler, tone, interpolation=up, decimation=down)[:, 0]
    taps = run_block(resampler, tone, sample_rate=RATE).result["taps"]
    assert (len(out), resampler.formats["out"].sample_rate) == (600 * up // down, rate)
    time = np.arange(len(out)) / rate - (taps - 1) / 2 / (RATE * resampler.factors[0])
    assert_allclose(out[100:], np.exp(2j * np.pi * frequency * time)[100:], atol=2e-4)


def test_interpolation_between_samples_is_good_to_80_db():
    times, cycles = np.random.default_rng(5).uniform(20, 80, 200), np.linspace(-0.4, 0.4, 33)
    tones = np.exp(2j * np.pi * np.outer(np.arange(100), cycles))
    exact = np.exp(2j * np.pi * np.outer(times, cycles))
    assert_allclose(band_limited().at(tones, times), exact, atol=1e-4)


@pytest.mark.parametrize("roll_off", [0.25, 1.0])
def test_the_pulse_has_the_root_of_a_raised_cosine_as_its_spectrum(roll_off):
    pulse = through(blocks.RrcShaper, np.ones(1, complex), roll_off=roll_off, tail=True)[:, 0]
    f = np.linspace(0, (1 + roll_off) / 2, 4001)
    spectrum = np.cos(np.pi / 2 * np.clip((f - (1 - roll_off) / 2) / roll_off, 0, 1))
    waves = np.cos(2 * np.pi * np.outer(np.arange(-32, 33) / 4, f))
    assert_allclose(pulse, 2 * integrate.simpson(waves * spectrum, x=f), atol=1e-4)


def test_the_matched_filter_gives_the_symbols_back_a_span_later():
    shaped = through(blocks.RrcShaper, tail=True)
    assert np.mean(abs(shaped[32:-32]) ** 2) == pytest.approx(np.mean(abs(X) ** 2), rel=0.01)
    assert_allclose(through(blocks.RrcMatchedFilter, shaped, tail=True)[16:616], X, atol=0.02)


def test_the_fft_and_its_inverse():
    groups = X.reshape(-1, 60, 3)
    bins = through(blocks.Fft, size=60, window="hann", shift=True)
    weighted = groups * np.hanning(61)[:-1, None]
    assert_allclose(
        bins, np.fft.fftshift(np.fft.fft(weighted, axis=1), 1).reshape(-1, 3), atol=1e-4
    )
    options = {"size": 15, "shift": True, "norm": "ortho"}
    there = through(blocks.Fft, **options)
    assert np.linalg.norm(there) == pytest.approx(np.linalg.norm(X))
    assert_allclose(through(blocks.Fft, there, inverse=True, **options), X, atol=1e-5)


def test_the_agc_divides_by_an_exponential_average():
    x = X * np.array([1e-4, 1, 1e4], np.float32)
    weights = 0.98 ** np.arange(len(x))[:, None]
    mean = signal.convolve(abs(x) ** 2.0, weights, method="direct")[: len(x)] / weights.cumsum(0)
    assert_allclose(through(blocks.Agc, x, window=50, power_db=-20), 0.1 * x / mean**0.5, rtol=1e-4)
    common = through(blocks.Agc, x, window=50, common=True)
    assert_allclose(common, x / mean.mean(axis=1, keepdims=True) ** 0.5, rtol=1e-4)


def test_the_agc_outlasts_silence_and_a_bad_sample():
    x = np.concatenate([np.zeros(50), [np.nan], np.full(200, 3j)])
    out = run_block(blocks.Agc(window=10), x)["out"][:, 0]
    assert not out[:50].any() and out[-1] == pytest.approx(1j)


@pytest.mark.parametrize(
    ("kind", "parameters", "message"),
    [
        (blocks.FirFilter, {}, "needs taps, or a cutoff"),
        (blocks.FirFilter, {"taps": [1], "cutoff": 1}, "cannot also design"),
        (blocks.FirFilter, {"taps": [1, "nan"]}, "should be a finite number"),
        (blocks.FirFilter, {"cutoff": 6e5}, "below 500000, half the sample rate"),
        (blocks.FirFilter, {"cutoff": (1, 2)}, "is a band"),
        (blocks.FirFilter, {"cutoff": 0.1}, "widen it"),
        (blocks.FrequencyShift, {"frequency": 2.4e9}, "would alias"),
        (blocks.ToneSource, {"frequency": 1e3, "sample_rate": 1}, "would alias"),
        (blocks.Gain, {"factor": [1, 2]}, "2 entries, but its input has width 3"),
        (blocks.Matrix, {"matrix": [[1, 2, 3], [1]]}, "rows of one length"),
        (blocks.Resampler, {"interpolation": 100_003}, "two stages"),
    ],
)
def test_bad_parameters_are_refused(kind, parameters, message):
    with pytest.raises(ValueError, match=message):
        run_block(kind(**parameters), X, sample_rate=RATE)


def test_hertz_need_a_sample_rate():
    with pytest.raises(ValueError, match="set sample_rate on the stream's source"):
        run_block(blocks.FrequencyShift(frequency=0.1), X)
