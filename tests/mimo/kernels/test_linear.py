from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybd.mimo.kernels import Affine, NoisyProduct, Product, add_noise, fill_noise

widths, lengths = st.integers(1, 21), st.integers(0, 100)


def gaussian(*shape, seed=0):
    values = np.random.default_rng([seed, *shape]).normal(size=(*shape, 2)) @ [1, 1j]
    values = values.astype(np.complex64)
    values.flags.writeable = False
    return values


def empty(*shape):
    return np.full(shape, np.nan, np.complex64)


def noise(key, offset, std, *shape):
    out = empty(*shape)
    fill_noise(key, offset, std, out)
    return out


@given(widths, widths, lengths, st.floats(0, 1))
def test_product_matches_numpy_and_stays_inside_its_output(outputs, inputs, n, density):
    kept = np.random.default_rng(n).random((outputs, inputs)) <= density
    matrix, x = gaussian(outputs, inputs) * kept, gaussian(n, inputs)
    fenced = empty(n + 6, outputs)
    Product(matrix).apply(x, fenced[3:-3])
    np.testing.assert_allclose(fenced[3:-3], x.astype(complex) @ matrix.T, atol=2e-5)
    assert np.isnan(fenced[:3]).all() and np.isnan(fenced[-3:]).all()


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_large_product_has_only_rounding_error_at_any_scale(scale):
    matrix, x, out = scale * gaussian(130, 1024).astype(complex), gaussian(40, 1024), empty(40, 130)
    Product(matrix).apply(x, out)
    exact = x @ matrix.T
    # A sum of n float32 terms gathers about √n roundings of 2⁻²⁴.
    assert np.linalg.norm(out - exact) < 1024**0.5 * 2**-24 * np.linalg.norm(exact)


def test_inputs_may_be_strided_double_unaligned_or_the_output_itself():
    matrix, x = gaussian(3, 3), gaussian(70, 3)
    unaligned = np.frombuffer(b"\0" + x.tobytes(), np.complex64, offset=1).reshape(x.shape)
    same = x.copy()
    for given_x, out in (np.asfortranarray(x, complex), None), (unaligned, None), (same, same):
        out = empty(70, 3) if out is None else out
        Product(np.asfortranarray(matrix)).apply(given_x, out)
        np.testing.assert_allclose(out, x @ matrix.T, atol=1e-5)


@given(st.integers(1, 4), st.integers(1, 5), widths, lengths, lengths)
def test_noisy_product_is_the_same_however_threads_share_it(users, antennas, inputs, n, cut):
    matrix, x = gaussian(users * antennas, inputs), gaussian(n, inputs)
    channel = NoisyProduct(matrix, users, 0.5)
    whole, parts = empty(users, n, antennas), empty(users, n, antennas)
    channel.apply(x, whole, 7, 1000, 0, n)
    channel.apply(x, parts, 7, 1000, cut, n)
    assert np.isnan(parts[:, :cut]).all()
    channel.apply(x, parts, 7, 1000, 0, cut)
    assert (parts == whole).all()
    expected = x @ matrix.T + noise(7, 1000, 0.5, n, users * antennas)
    np.testing.assert_allclose(np.hstack(whole), expected, atol=2e-5)


def test_threads_may_use_one_noisy_product_at_once():
    channel, x = NoisyProduct(gaussian(15, 64), 5, 1.0), gaussian(8000, 64)
    alone, shared = empty(5, 8000, 3), empty(5, 8000, 3)
    channel.apply(x, alone, 1, 0)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda at: channel.apply(x, shared, 1, 0, at, at + 999), range(0, 8000, 999)))
    assert (shared == alone).all()


@given(widths, widths, widths, lengths)
def test_affine_colours_the_white_noise_of_its_key(outputs, inputs, sources, n):
    matrix, factor = gaussian(outputs, inputs), gaussian(outputs, sources, seed=1)
    x, out = gaussian(n, inputs), empty(n, outputs)
    Affine(matrix, factor).apply(x, out, 3, 50)
    expected = x @ matrix.T + noise(3, 50, 1, n, sources) @ factor.T
    np.testing.assert_allclose(out, expected, atol=3e-5)
    Affine(matrix, 0 * factor).apply(x, out, 3, 50)
    np.testing.assert_allclose(out, x @ matrix.T, atol=2e-5)


@given(widths, lengths, st.sampled_from([0, 0.3]))
def test_add_noise_adds_what_fill_noise_draws(width, n, std):
    x = gaussian(n, width).copy()
    expected = x + noise(2**64 - 1, 5, std, n, width)
    add_noise(2**64 - 1, 5, std, x, x)
    np.testing.assert_allclose(x, expected, atol=1e-6, equal_nan=False)


@pytest.mark.parametrize(
    ("x", "out", "message"),
    [
        (gaussian(5, 4), empty(5, 2), r"x must have shape \(vectors, 3\)"),
        (gaussian(5, 3), empty(4, 2), r"out must be complex64 of shape \(5, 2\)"),
        (gaussian(5, 3), np.empty((5, 2), complex), "but is complex128"),
        (gaussian(5, 3), empty(2, 5).T, "C-contiguous"),
        (gaussian(5, 3), gaussian(5, 2), "writable"),
    ],
)
def test_frames_that_do_not_fit_are_refused(x, out, message):
    with pytest.raises(ValueError, match=message):
        Product(gaussian(2, 3)).apply(x, out)


def test_matrices_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="two axes"):
        Product(gaussian(2, 3, 4))
    with pytest.raises(ValueError, match="5 rows do not divide among 2 users"):
        NoisyProduct(gaussian(5, 3), 2, 1.0)
    with pytest.raises(ValueError, match="same number of rows"):
        Affine(gaussian(2, 3), gaussian(3, 3))
