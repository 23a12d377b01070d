"""The kernels that work subcarrier by subcarrier, against NumPy."""

import numpy as np
import pytest

from hybd.phy.ofdm.tally import GridTally
from hybd.phy.ofdm.waveform import per_subcarrier


def noise(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2), "f").view("F")[..., 0]


@pytest.mark.parametrize(("symbols", "inputs", "outputs"), [(13, 16, 16), (2, 3, 48), (1, 4, 3)])
def test_each_subcarrier_has_its_own_matrix(symbols, inputs, outputs):
    matrices, elements = noise(7, inputs, outputs), noise(symbols, 7, inputs)
    expected = np.einsum("sci,cio->sco", elements, matrices).reshape(-1, outputs)
    out = per_subcarrier(matrices, elements.reshape(-1, inputs))
    np.testing.assert_allclose(out, expected, atol=1e-4)
    per_subcarrier(matrices, elements.reshape(-1, inputs), out, add=True)
    np.testing.assert_allclose(out, 2 * expected, atol=1e-4)


@pytest.mark.parametrize(("groups", "streams"), [(5, 1), (70, 2), (64, 3)])
def test_each_group_has_its_own_moments(groups, streams):
    sent, error = noise(2, 6, groups, streams)
    tally = GridTally(streams, np.zeros(groups * streams, np.uint8))
    for part in slice(5), slice(5, 6):
        tally.add((sent + error)[part].reshape(-1, streams), sent[part].reshape(-1, streams))
    pairs = (error, error), (error, sent), (sent, sent)
    expected = [np.einsum("sgi,sgj->ijg", a, b.conj()) for a, b in pairs]
    np.testing.assert_allclose(tally.moments, expected, atol=1e-4)
