import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybd.mimo import water_filling
from hybd.mimo.rates import single_path_rate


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


@pytest.mark.parametrize(
    ("gains", "total", "weights", "cause"),
    [
        ([[1, 2, 3], [1, np.nan, 2]], 1, 1, "a gain of nan"),
        ([1, 2], np.nan, 1, "total to be finite, but got nan"),
        ([1, 2], np.inf, 1, "total to be finite, but got inf"),
        ([1, 2], 1, [1, np.nan], "weights to be finite, but got nan"),
        ([1, 2], 1, [np.inf, 1], "weights to be finite, but got inf"),
    ],
)
def test_what_has_no_answer_is_refused_by_name(gains, total, weights, cause):
    with pytest.raises(ValueError, match=cause):
        water_filling(gains, total, weights)


def test_an_infinite_gain_has_a_floor_of_zero():
    np.testing.assert_allclose(water_filling([np.inf, 1], 3), [2, 1])


def test_a_channel_with_nan_is_named_as_the_cause():
    with pytest.raises(ValueError, match=r"the channel .* not finite"):
        single_path_rate(np.full((2, 2, 4), np.nan), 0)
