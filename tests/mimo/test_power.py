import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hybd.mimo import water_filling


@given(st.integers(0, 999), st.integers(1, 12), st.integers(-22, 14))
def test_the_kkt_conditions_hold(seed, streams, decades):
    rng = np.random.default_rng(seed)
    gains = 10.0 ** (decades + rng.uniform(-2, 2, streams))
    weights = rng.uniform(0.1, 3, streams)
    powers = water_filling(gains, 7.0, weights)
    slopes = weights * gains / (1 + gains * powers)
    assert powers.min() >= 0
    np.testing.assert_allclose(powers.sum(), 7.0, rtol=1e-9)
    np.testing.assert_allclose(slopes[powers > 0], slopes.max(), rtol=1e-9)


def test_streams_without_gain_or_weight_get_nothing():
    gains = [[1, 0.5, 0.01], [0, 1, 1], [0, 0, 0], [1, 1, 9]]
    weights = [[1, 1, 1]] * 3 + [[1, 1, 0]]
    expected = [[2, 1, 0], [0, 1.5, 1.5], [0, 0, 0], [1.5, 1.5, 0]]
    np.testing.assert_allclose(water_filling(gains, 3, weights), expected, atol=1e-12)
