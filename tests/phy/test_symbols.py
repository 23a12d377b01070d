import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from hybd.phy.modulation import BITS, demodulate, modulate
from hybd.phy.symbols import Tally, draw_symbols

order = st.sampled_from([0, *BITS.values()])
lengths = st.integers(0, 100)


def draw(key, offset, bits, n):
    labels = np.full((n + 40, len(bits)), 255, np.uint8)
    symbols = np.empty((n, len(bits)), np.complex64)
    draw_symbols(key, offset, np.array(bits, np.uint8), labels[20:-20], symbols)
    assert (labels[:20] == 255).all() and (labels[-20:] == 255).all()
    return labels[20:-20], symbols


def noisy(symbols, std):
    noise = np.random.default_rng(0).normal(size=(*symbols.shape, 2)) @ [1, 1j]
    return (symbols + std * noise / 2**0.5).astype(np.complex64)


def outer_sums(a, b, users):
    a, b = (x.astype(complex).reshape(len(x), users, x.shape[1] // users) for x in (a, b))
    return np.einsum("nki,nkj->kij", a, b.conj())


@given(st.lists(order, min_size=1, max_size=40), lengths, lengths)
def test_symbols_are_their_labels_modulated_however_the_stream_is_cut(bits, first, second):
    offset = 2**32 - 40
    labels, symbols = draw(9, offset, bits, first + second)
    assert (labels < 2 ** np.array(bits)).all()
    np.testing.assert_allclose(symbols, modulate(labels, bits), atol=2e-7)
    assert (draw(9, offset, bits, first)[0] == labels[:first]).all()
    assert (draw(9, offset + first, bits, second)[0] == labels[first:]).all()


def test_labels_are_uniform_and_independent_over_streams_time_and_keys():
    labels, other = draw(1, 0, [4] * 18, 50_000)[0], draw(2, 0, [4] * 18, 50_000)[0]
    pairs = [(labels[:, 0], labels[:, column]) for column in range(1, 18)]
    pairs += [(labels[1:, 0], labels[:-1, 0]), (labels[:, 0], other[:, 0])]
    for a, b in pairs:
        assert chisquare(np.bincount(16 * a + b, minlength=256)).pvalue > 1e-4


@given(st.integers(1, 5), st.integers(1, 4), lengths, lengths, st.booleans(), st.data())
def test_tally_matches_numpy(users, streams, first, second, by_label, data):
    bits = data.draw(st.lists(order, min_size=users * streams, max_size=users * streams))
    labels, sent = draw(4, 0, bits, first + second)
    received, reference = noisy(sent, 0.4), labels if by_label else sent
    received.flags.writeable = reference.flags.writeable = False
    tally = Tally(users, streams, bits)
    tally.add(received[:first], reference[:first])
    tally.add(received[first:], reference[first:])
    wrong = np.bitwise_count(demodulate(received, bits) ^ labels).sum(axis=0)
    error = received - sent
    assert tally.vectors == first + second
    assert (tally.bit_errors == wrong * by_label).all()
    np.testing.assert_allclose(tally.error_error, outer_sums(error, error, users), atol=1e-4)
    np.testing.assert_allclose(tally.error_sent, outer_sums(error, sent, users), atol=1e-4)
    np.testing.assert_allclose(tally.sent_sent, outer_sums(sent, sent, users), atol=1e-4)


@pytest.mark.parametrize("sinr_db", [-40, 0, 60, 100])
def test_tally_stays_accurate_over_a_long_frame_at_any_sinr(sinr_db):
    labels, sent = draw(5, 0, [8, 2], 400_000)
    received = noisy(sent, 10 ** (-sinr_db / 20))
    tally = Tally(1, 2, [8, 2])
    tally.add(received, labels)
    error = received.astype(complex) - sent
    for measured, exact in (tally.error_error, error), (tally.sent_sent, sent):
        exact = outer_sums(exact, exact, 1)
        assert abs(measured - exact).max() < 2e-6 * abs(exact).max()
    sinr = np.diag(tally.sent_sent[0]).real / np.diag(tally.error_error[0]).real
    assert 10 * np.log10(sinr) == pytest.approx([sinr_db] * 2, abs=0.03)


def test_samples_that_are_not_finite_are_decided_like_any_other():
    received = np.array([[np.nan], [np.inf], [-np.inf], [1e30j]], np.complex64)
    labels = np.full((4, 1), 5, np.uint8)
    tally = Tally(1, 1, [4])
    tally.add(received, labels)
    assert tally.bit_errors[0] == np.bitwise_count(demodulate(received, 4) ^ labels).sum()


def test_arguments_that_do_not_fit_are_refused():
    labels, sent = draw(0, 0, [2, 2], 4)
    with pytest.raises(ValueError, match="4 vectors were received, but 3 sent"):
        Tally(1, 2, [2, 2]).add(sent, labels[:3])
    with pytest.raises(ValueError, match="each of 4 streams"):
        Tally(2, 2, [2, 2])
    with pytest.raises(ValueError, match="9 bits per symbol"):
        draw_symbols(0, 0, [9, 2], labels, sent)
    with pytest.raises(ValueError, match="symbols_out"):
        draw_symbols(0, 0, [2, 2], labels, sent[:3])
