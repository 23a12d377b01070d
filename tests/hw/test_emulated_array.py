"""Each impairment of an array against its closed form."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybd import hw
from hybd.mimo.phases import phase_codes

RATE = 100e6


def array(antennas=256, chains=16, bits=4, seed=0, connectivity="full", **figures):
    profile = hw.Profile(seed=seed, bs={"array": figures})
    return hw.open_array(
        profile, antennas=antennas, chains=chains, phase_bits=bits, connectivity=connectivity
    )


def weights(device, codes=0):
    """F·√antennas, measured with impulses."""
    part = device.capabilities
    device.write(np.broadcast_to(codes, (part.antennas, part.chains)))
    device.latch()
    return device.transmit(np.eye(part.chains)).T * np.sqrt(part.antennas)


def decibels(amplitude):
    return 20 * np.log10(np.abs(amplitude))


def test_transmit_is_f_and_receive_is_its_adjoint():
    device = array(8, 2, bits=2)
    codes = np.arange(16).reshape(8, 2) % 4
    assert np.allclose(weights(device, codes), 1j**codes, atol=1e-6)
    assert np.allclose(device.receive(np.eye(8)), (-1j) ** codes / np.sqrt(8), atol=1e-6)
    assert device.nonlinearity is None


def test_a_subarray_reaches_only_its_own_antennas():
    assert np.allclose(weights(array(4, 2, connectivity="subarray")), [[1, 0]] * 2 + [[0, 1]] * 2)


@pytest.mark.parametrize("bits", [1, 2, 3, 4])
def test_quantization_loses_sinc_squared_of_the_gain(bits):
    wanted = np.exp(2j * np.pi * np.random.default_rng(1).random((4096, 4)))
    gain = np.abs(np.mean(wanted.conj() * weights(array(4096, 4, bits), phase_codes(wanted, bits))))
    assert gain**2 == pytest.approx(np.sinc(1 / 2**bits) ** 2, rel=0.01)


def test_shifter_errors_have_the_stated_spread_in_every_state():
    device = array(phase_error_deg=20, gain_error_db=1)
    errors = weights(device)
    assert np.std(np.angle(errors, deg=True)) == pytest.approx(20, rel=0.04)
    assert np.std(decibels(errors)) == pytest.approx(1, rel=0.04)
    coherent = np.abs(np.mean(errors / np.abs(errors))) ** 2
    assert coherent == pytest.approx(np.exp(-(np.radians(20) ** 2)), rel=0.01)
    assert np.allclose(weights(device, 4), 1j * errors, atol=1e-5)


def test_state_errors_differ_between_states_and_repeat():
    device = array(state_phase_error_deg=5, state_gain_error_db=0.5)
    first, ratio = weights(device), weights(device, 8) / -weights(device)
    assert np.std(np.angle(ratio, deg=True)) == pytest.approx(5 * np.sqrt(2), rel=0.04)
    assert np.std(decibels(ratio)) == pytest.approx(0.5 * np.sqrt(2), rel=0.04)
    assert np.array_equal(weights(device), first)


def test_errors_belong_to_the_part_and_not_to_the_run():
    def part(**which):
        with hw.open_array("typical", antennas=8, chains=2, phase_bits=4, **which) as device:
            return device.capabilities.serial, device.linear_response().tolist()

    assert part(seed=1) == part(seed=2)
    for one, other in zip(part(side="ms"), part(side="ms", index=1), strict=True):
        assert one != other


def test_insertion_loss():
    assert np.allclose(decibels(weights(array(insertion_loss_db=3))), -3, atol=1e-4)


def test_dead_antennas_are_silent_and_stuck_shifters_ignore_their_code():
    assert np.flatnonzero(~weights(array(dead_antennas=[3, 9])).any(axis=1)).tolist() == [3, 9]
    assert np.mean(weights(array(4096, 1, dead_fraction=0.1)) == 0) == pytest.approx(0.1, abs=0.015)
    device = array(stuck_fraction=0.1)
    assert np.mean(weights(device, 0) == weights(device, 5)) == pytest.approx(0.1, abs=0.015)
    with pytest.raises(ValueError, match="antenna 8, but the array has antennas 0 to 7"):
        array(8, 1, dead_antennas=[8])


def test_a_step_settles_exponentially_to_one_percent():
    device = array(1, 1, bits=1, settling_ns=100)
    assert device.capabilities.settling_vectors == 10
    device.write([[1]])
    device.latch()
    first = device.transmit(np.ones((4, 1)))[:, 0]
    assert np.allclose(first, -1 + 2 * 0.01 ** (np.arange(1, 5) / 10), atol=1e-6)
    device.write([[0]])
    device.latch()  # in mid-step: the next one starts from where this had got to
    second = device.receive(np.ones((40, 1)))[:, 0]
    assert np.allclose(second, 1 + (first[-1] - 1) * 0.01 ** (np.arange(1, 41) / 10), atol=3e-6)


def test_drift_grows_in_proportion_to_time():
    device = array(1024, 1, drift_deg_per_s=10 * RATE / 2048)
    for degrees in (10, 20):
        device.transmit(np.zeros((2048, 1)))
        assert np.std(np.angle(weights(device), deg=True)) == pytest.approx(degrees, rel=0.07)


@pytest.mark.parametrize("antennas", [64, (8, 8)])
def test_coupling_scales_a_plane_wave_by_its_scan_angle(antennas):
    device = array(antennas, 1, coupling_db=-20, coupling_deg=90)
    across, down = (1, 0) if antennas == 64 else (1, 2)
    row, column = np.divmod(np.arange(64), 64 if antennas == 64 else 8)
    codes = (across * column + down * row) % 16
    gain = weights(device, codes[:, None])[27, 0] / np.exp(2j * np.pi * codes[27] / 16)
    steps = [across] if antennas == 64 else [across, down]
    assert gain == pytest.approx(1 + 0.2j * np.cos(2 * np.pi * np.array(steps) / 16).sum())


@pytest.mark.parametrize("smoothness", [1, 1.01, 2, 2.7, 10, 19.99])
def test_rapp_amplifier_and_its_compression_point(smoothness):
    device = array(4, 1, backoff_db=6, rapp_smoothness=smoothness)
    saturation = 10**0.3
    x = np.geomspace(1e-3, 1e3, 500) * np.exp(0.3j)
    expected = x / (1 + np.abs(x / saturation) ** (2 * smoothness)) ** (0.5 / smoothness)
    assert np.allclose(2 * device.transmit(x[:, None])[:, 2], expected, rtol=1e-5, atol=0)
    point = saturation * (10 ** (smoothness / 10) - 1) ** (0.5 / smoothness)
    assert decibels(2 * device.transmit([[point]])[0, 0] / point) == pytest.approx(-1, abs=1e-4)
    assert np.isnan(device.transmit([[np.nan], [np.inf]])).all()


@pytest.mark.parametrize(
    "figures", [{"backoff_db": 9}, {"settling_ns": 1}, {"drift_deg_per_s": 1}], ids=str
)
def test_what_is_not_a_fixed_matrix_says_so(figures):
    assert array(4, 1, **figures).nonlinearity


@pytest.mark.parametrize("receiving", [False, True])
def test_every_weight_settles_from_its_old_value(receiving):
    rng = np.random.default_rng(0)
    device = array((3, 3), 5, settling_ns=200, coupling_db=-10, state_phase_error_deg=5)
    before = device.linear_response()
    device.write(rng.integers(16, size=(9, 5)))
    device.latch()
    after = device.linear_response()
    matrices = after + (before - after) * 0.01 ** (np.arange(1, 81) / 20)[:, None, None]
    matrices = matrices.conj().mT if receiving else matrices
    x = rng.standard_normal((80, matrices.shape[2], 2)) @ [1, 1j]
    found = device.receive(x) if receiving else device.transmit(x)
    assert np.allclose(found, (matrices @ x[..., None])[..., 0], rtol=0, atol=1e-5)


def test_a_sequence_of_codes_takes_its_turns():
    rng = np.random.default_rng(0)
    device, codes = array(6, 3), rng.integers(16, size=(3, 6, 3))
    x = rng.standard_normal((70, 3))
    device.sequence(codes)
    matrices = np.repeat(np.exp(2j * np.pi * codes / 16) / np.sqrt(6), [5, 40, 25], axis=0)
    found = device.transmit(x, turns=[5, 45, 70])
    assert np.allclose(found, (matrices @ x[..., None])[..., 0], rtol=0, atol=1e-5)


def test_without_turns_each_code_of_a_sequence_takes_an_equal_share():
    rng = np.random.default_rng(0)
    device, codes = array(6, 3), rng.integers(16, size=(3, 6, 3))
    x, y = rng.standard_normal((60, 3, 1)), rng.standard_normal((60, 6, 1))
    device.sequence(codes)
    device.transmit(x[..., 0], turns=[5, 45, 60])
    matrices = np.repeat(np.exp(2j * np.pi * codes / 16) / np.sqrt(6), 20, axis=0)
    for method, sent, applied in (
        (device.transmit, x, matrices),
        (device.receive, y, matrices.conj().mT),
    ):
        assert np.allclose(method(sent[..., 0]), (applied @ sent)[..., 0], rtol=0, atol=1e-5)
    with pytest.raises(ValueError, match="59 vectors do not divide equally among 3"):
        device.transmit(x[1:, :, 0])
    with pytest.raises(ValueError, match="2 turns do not fit 3"):
        device.transmit(x[..., 0], turns=[5, 60])


@given(cuts=st.lists(st.integers(0, 300), max_size=6), receiving=st.booleans())
def test_frame_size_changes_nothing(cuts, receiving):
    rng = np.random.default_rng(0)
    x, codes = rng.standard_normal((300, 4)), rng.integers(16, size=(4, 4))

    def run(bounds):
        device = array(4, 4, settling_ns=300, drift_deg_per_s=1e6, backoff_db=3)
        device.write(codes)
        device.latch()
        method = device.receive if receiving else device.transmit
        return np.concatenate([method(x[start:stop]) for start, stop in pairwise(bounds)])

    assert np.array_equal(run([0, *sorted(cuts), 300]), run([0, 300]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"antennas": 0}, "antennas must be an integer from 1"),
        ({"bits": 33}, "phase_bits must be an integer from 0 to 32"),
        ({"antennas": 1 << 20}, "more than the limit"),
        ({"antennas": 10, "chains": 4, "connectivity": "subarray"}, "do not split into 4"),
    ],
)
def test_impossible_arrays_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        array(**changes)


@pytest.mark.parametrize("antennas", [5, (3, 4), (4, 1)], ids=str)
def test_the_emulator_couples_the_neighbours_that_calibration_expects(antennas):
    alone, coupled = array(antennas, 2), array(antennas, 2, coupling_db=-20, coupling_deg=90)
    codes = np.random.default_rng(0).integers(16, size=(np.prod(antennas), 2))
    for device in alone, coupled:
        device.write(codes)
        device.latch()
    weights = alone.linear_response()
    expected = weights + 0.1j * alone.capabilities.neighbour_sum(weights)
    np.testing.assert_allclose(coupled.linear_response(), expected, atol=1e-12)
