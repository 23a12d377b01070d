import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from hybd.phy.modulation import (
    BITS,
    BytePacker,
    adaptive_bits,
    bit_error_rate,
    constellation,
    demodulate,
    labels_from_bytes,
    modulate,
)

every_order = pytest.mark.parametrize("bits", BITS.values())


@every_order
def test_constellation_has_unit_power_and_neighbours_differ_in_one_bit(bits):
    points = constellation(bits)
    assert len(set(points.tolist())) == 2**bits
    assert np.mean(abs(points) ** 2) == pytest.approx(1, abs=1e-6)
    distance = abs(points[:, None] - points)
    a, b = np.nonzero(np.isclose(distance, distance[distance > 0].min(), rtol=1e-3))
    assert (np.bitwise_count(a ^ b) == 1).all()


def test_the_mapping_is_the_documented_one():
    assert constellation(1).tolist() == [-1, 1]
    labels = [0b0000, 0b0001, 0b0111, 0b1010]
    assert np.allclose(modulate(labels, 4) * 10**0.5, [-3 - 3j, -3 - 1j, -1 + 1j, 3 + 3j])


@every_order
def test_decisions_pick_the_nearest_point(bits):
    received = np.random.default_rng(bits).normal(size=(2000, 2)) @ [1, 1j]
    nearest = abs(received[:, None] - constellation(bits)).argmin(axis=1)
    assert (demodulate(received, bits) == nearest).all()


def test_streams_may_differ_in_order_or_be_off():
    bits = np.array([0, 1, 2, 4, 6, 8])
    labels = np.random.default_rng(0).integers(0, 2**bits, (500, 6))
    symbols = modulate(labels, bits)
    assert not symbols[:, 0].any()
    assert (demodulate(symbols, bits) == labels).all()


def test_values_that_are_not_finite_still_get_a_label():
    assert demodulate([complex(np.nan, np.inf), complex(1e30, -np.inf)], 2).tolist() == [1, 2]


def test_error_rate_matches_the_textbook_forms():
    sinr = 10 ** (np.arange(-20, 25) / 10)
    d = np.sqrt(sinr / 5)
    qam16 = (3 * norm.sf(d) + 2 * norm.sf(3 * d) - norm.sf(5 * d)) / 4
    for bits, expected in (1, norm.sf(np.sqrt(2 * sinr))), (2, norm.sf(np.sqrt(sinr))), (4, qam16):
        np.testing.assert_allclose(bit_error_rate(bits, sinr), expected, rtol=1e-10)


@every_order
@pytest.mark.parametrize("sinr", [0.05, 4])
def test_error_rate_matches_a_simulation(bits, sinr):
    rng = np.random.default_rng(bits)
    labels = rng.integers(0, 2**bits, 100_000).astype(np.uint8)
    noise = rng.normal(size=(len(labels), 2)) @ [1, 1j] / np.sqrt(2 * sinr)
    wrong = np.bitwise_count(demodulate(modulate(labels, bits) + noise, bits) ^ labels) / bits
    assert abs(wrong.mean() - bit_error_rate(bits, sinr)) < 4 * wrong.std() / len(labels) ** 0.5


def test_error_rate_at_the_extremes():
    assert bit_error_rate([0, 1, 8], 0.0) == pytest.approx([0, 0.5, 0.5])
    assert bit_error_rate(8, np.inf) == 0


def test_adaptive_order_is_the_highest_that_meets_the_target():
    sinr = 10 ** (np.arange(-5, 40, 0.25) / 10)
    bits = adaptive_bits(sinr, 1e-3)
    assert set(bits.tolist()) == {0, *BITS.values()}
    assert (bit_error_rate(bits, sinr) <= 1e-3).all()
    for order in BITS.values():
        assert (bit_error_rate(order, sinr[bits < order]) > 1e-3).all()


def test_bad_orders_and_targets_are_named():
    with pytest.raises(ValueError, match="3 bits per symbol"):
        constellation(3)
    with pytest.raises(ValueError, match="260 bits per symbol"):
        modulate([0], [260])
    with pytest.raises(ValueError, match="target bit error rate"):
        adaptive_bits(1.0, 0)


def test_bytes_fill_labels_from_the_most_significant_bit():
    assert labels_from_bytes(b"\xa7\xc0", [4, 0, 2], 3).tolist() == [
        [10, 0, 1],
        [15, 0, 0],
        [0] * 3,
    ]


orders = st.lists(st.sampled_from([0, *BITS.values()]), min_size=1, max_size=5)


@given(st.binary(max_size=40), st.lists(st.tuples(orders, st.integers(0, 9)), max_size=12))
def test_bytes_survive_frames_of_any_length_and_order(data, frames):
    packer, position, received = BytePacker(), 0, b""
    for bits, vectors in frames:
        received += packer.pack(labels_from_bytes(data, bits, vectors, position), bits)
        position += vectors * sum(bits)
    assert received == data.ljust(position // 8, b"\0")[: position // 8]
