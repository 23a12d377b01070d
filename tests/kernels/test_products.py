"""Batches of small matrix products, against NumPy."""

import numpy as np
import pytest

from hybd.kernels.products import products


def noise(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2), "f").view("F")[..., 0]


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (noise(5, 3, 4), noise(5, 4, 32)),
        (noise(5, 4, 3).mT, noise(5, 16, 4).mT),
        (noise(3, 4), noise(5, 9, 32)[::-1, 2:6, 16:]),
        (noise(5, 3, 4), noise(4, 16).real),
        (np.kron(np.diag([1, 0, 2]), noise(3, 3)), noise(5, 9, 16)),
        (noise(5, 0, 4), noise(5, 4, 16)),
        (noise(5, 3, 4), noise(5, 4, 3)),
    ],
    ids=["plain", "transposed", "sliced", "real", "blocks", "empty", "narrow"],
)
def test_products_are_numpys_whatever_the_layout(left, right):
    out = products(left, right)
    np.testing.assert_allclose(out, left @ right, atol=1e-5)
    products(left, right, out, add=True)
    np.testing.assert_allclose(out, 2 * left @ right, atol=2e-5)


def test_shapes_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="cannot be multiplied"):
        products(noise(5, 3, 4), noise(5, 3, 16))
    with pytest.raises(ValueError, match=r"into \(4, 3, 16\)"):
        products(noise(5, 3, 4), noise(5, 4, 16), noise(4, 3, 16))


def test_adding_to_nothing_is_refused():
    with pytest.raises(ValueError, match="needs an array out"):
        products(noise(5, 3, 4), noise(5, 4, 16), add=True)


@pytest.mark.parametrize("width", [3, 16])
def test_nan_reaches_every_product_in_which_it_has_a_weight(width):
    left, right = np.diag(np.complex64([1, 2, 3, 4])), noise(5, 4, width)
    right[:, 2, 1] = np.nan
    out = products(left, right)
    assert np.isnan(out[:, 2, 1]).all()
    assert np.isfinite(np.delete(out, 1, axis=2)).all()
