import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hybd.kernels import draws
from hybd.kernels.lanes import LANES, as_words, load, sqrt, store
from hybd.mimo.kernels import fill_noise
from hybd.phy.symbols import draw_symbols

# From the known-answer file of the generator's authors (Random123): counter, key, result.
KNOWN_ANSWERS = [
    ([0, 0, 0, 0], 0, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, 2**64 - 1, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        0x299F31D0_A4093822,
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


def philox(counter, key):
    a, b, c, d = counter
    k0, k1 = key % 2**32, key >> 32
    for _ in range(10):
        (high0, low0), (high1, low1) = divmod(0xD2511F53 * a, 2**32), divmod(0xCD9E8D57 * c, 2**32)
        a, b, c, d = high1 ^ b ^ k0, low1, high0 ^ d ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return [a, b, c, d]


def stream_words(key, positions, groups, purpose):
    counters = [[[at % 2**32, at >> 32, g, purpose] for g in range(groups)] for at in positions]
    words = [[philox(counter, key) for counter in row] for row in counters]
    return np.array(words, np.uint32).reshape(len(positions), -1)


def box_muller(radial, angular):
    radius = np.sqrt(-np.log((radial + 0.5) / 2**32))
    half_turns = (angular | 1).view(np.int32) / 2**32 + angular % 2
    return radius * np.exp(1j * np.pi * half_turns)


def noise(key, offset, n, width, std=1.0):
    out = np.empty((n, width), np.complex64)
    fill_noise(key, offset, std, out)
    return out


@pytest.mark.parametrize(("counter", "key", "result"), KNOWN_ANSWERS)
def test_the_reference_generator_gives_the_known_answers(counter, key, result):
    assert philox(counter, key) == result


@given(st.integers(0, 2**64 - 1), st.sampled_from([0, 2**32 - 7, 2**62]))
def test_labels_are_the_bytes_of_philox(key, offset):
    labels, symbols = np.empty((20, 32), np.uint8), np.empty((20, 32), np.complex64)
    draw_symbols(key, offset, 8, labels, symbols)
    expected = stream_words(key, range(offset, offset + 20), 2, draws.LABELS)
    assert (labels == expected.view(np.uint8)).all()


@given(st.integers(0, 2**64 - 1), st.sampled_from([0, 2**32 - 7, 2**62]), st.integers(1, 6))
def test_noise_is_box_muller_of_philox(key, offset, width):
    words = stream_words(key, range(offset, offset + 20), 3, draws.NOISE)
    expected = box_muller(words[:, 0::2].copy(), words[:, 1::2].copy())[:, :width]
    np.testing.assert_allclose(noise(key, offset, 20, width), expected, atol=2e-6)


@given(st.integers(0, 70), st.integers(0, 70))
def test_frame_cuts_do_not_change_the_noise(first, second):
    parts = noise(1, 5, first, 3), noise(1, 5 + first, second, 3)
    assert (np.vstack(parts) == noise(1, 5, first + second, 3)).all()


def test_the_transform_is_accurate_out_to_its_reach_beyond_six_sigma():
    @numba.njit
    def transform(tile):
        for row in range(0, len(tile), 2):
            radius = sqrt(draws.squared_radius(as_words(load(tile, row))))
            real, imaginary = draws.rotate(radius, as_words(load(tile, row + 1)))
            store(tile, row, real)
            store(tile, row + 1, imaginary)

    radial = (np.geomspace(1, 2**32, 64 * LANES) - 1).astype(np.uint32).reshape(64, LANES)
    angular = np.linspace(0, 2**32 - 1, 64 * LANES).astype(np.uint32).reshape(64, LANES)
    tile = np.stack([radial, angular], axis=1).reshape(-1, LANES).view(np.float32)
    transform(tile)
    drawn = tile[0::2] + 1j * tile[1::2]
    exact = box_muller(radial, angular)
    # u has float32's steps of 6e-8 near 1, and so has the smallest power, −ln u.
    np.testing.assert_allclose(abs(drawn) ** 2, abs(exact) ** 2, rtol=1e-6, atol=1e-7)
    assert abs(np.angle(drawn / exact)[drawn != 0]).max() < 1e-6
    assert drawn[0, 0].real * 2**0.5 == pytest.approx(6.76, abs=0.01)


def test_moments_are_those_of_a_circular_gaussian():
    z = noise(11, 0, 2**17, 16, std=3).ravel().astype(complex) / 3
    x = z.view(float) * 2**0.5
    square = x * x
    moments = [(x, 0), (square, 1), (square * x, 0), (square * square, 3), (square**3, 15)]
    for values, expected in [*moments, (z * z, 0), (z * z * z * z, 0), (abs(z) ** 4, 2)]:
        assert abs(values.mean() - expected) < 4 * values.std() / len(values) ** 0.5
    assert stats.kstest(x[:500_000], "norm").pvalue > 1e-3


@pytest.mark.parametrize("view", [lambda z: z, lambda z: abs(z) ** 2 - 1], ids=["value", "power"])
def test_antennas_neighbours_frames_and_keys_are_independent(view):
    n = 2**16
    starts = [(6, 0), (7, 0), (6 + 2**32, 0), (6, n), (6, 2**32), (6, 1), (6, 16), (6, 2048)]
    columns = view(np.hstack([noise(key, offset, n, 16) for key, offset in starts]))
    correlation = columns.conj().T @ columns / n
    # Of 8128 pairs, one exceeds five standard errors less than once in 200 seeds.
    np.fill_diagonal(correlation, 0)
    assert abs(correlation).max() < 5 / n**0.5
    spectrum = abs(np.fft.fft(columns[:, :16].ravel())) ** 2 / (16 * n)
    assert spectrum.max() < np.log(16 * n) + 7


def test_tails_follow_the_gaussian_to_five_sigma():
    edges, frames, frame = np.array([3, 3.5, 4, 4.5, 5]), 2500, np.empty((4096, 16), np.complex64)
    beyond = []
    for index in range(frames):
        fill_noise(12, 4096 * index, 2**0.5, frame)
        x = frame.view(np.float32).ravel()
        beyond.append(x[abs(x) > 3])
    tail = np.concatenate(beyond)
    expected = frames * 2 * frame.size * stats.norm.sf(edges)
    assert expected[-1] > 90
    for side in tail, -tail:
        counts = (side[:, None] > edges).sum(axis=0)
        assert (abs(counts - expected) < 4 * expected**0.5).all()
