"""Finding, decoding and calibrating from a beacon, through libiio and the emulated kit."""

from pathlib import Path

import numpy as np
import pytest
from kits import SAMPLE_RATE_HZ, needs_libiio, opened

from hybd import hw
from hybd.hw.calibrating.beacon import BURST, beacon_labels
from hybd.hw.calibrating.sounding import SweepError
from hybd.hw.iio import ad9361, phaser
from hybd.hw.kit import Beacon, EmulatedPhaser
from hybd.phy.modulation import demodulate
from hybd.phy.sync import find_bursts

pytestmark = needs_libiio

ROUGH = hw.Profile(seed=3, ms={"array": {"phase_error_deg": 40.0, "gain_error_db": 1.5}})


@pytest.fixture
def kit():
    with EmulatedPhaser() as kit:
        yield kit


def find_and_decode(kit, angle_deg, offset_hz):
    kit.board.beacon = Beacon(angle_deg, snr_db=20, offset_hz=offset_hz)
    with opened(kit.uri) as (array, radio):
        assert hw.sound(array, radio, 4096).arrival()[0] == pytest.approx(angle_deg, abs=2)
        bursts = find_bursts(radio.capture(3 * BURST.length).samples, BURST)
    assert len(bursts) >= 2
    for burst in bursts:
        assert np.array_equal(demodulate(burst.symbols[:, None], 2), beacon_labels())
        assert burst.snr_db == pytest.approx(20, abs=1.2), "all eight antennas add up"
        assert burst.offset * SAMPLE_RATE_HZ == pytest.approx(offset_hz, abs=100)


def test_a_beacon_within_50_degrees_is_found_to_2_and_decoded_without_error(kit):
    rng = np.random.default_rng(1)
    for angle_deg in (-50, 0, 50, *rng.uniform(-50, 50, 9)):
        find_and_decode(kit, angle_deg, rng.uniform(-300e3, 300e3))


def latch_one_chip(array):
    array._link.write("BEAM0", "rx_load_spi", 1)


OMISSIONS = {
    "the latch": (phaser.PhaserArray, "_latch_chips", lambda _: None),
    "the second chip's latch": (phaser.PhaserArray, "_latch_chips", latch_one_chip),
    "the flush": (ad9361.AD9361, "_drop_queue", lambda _: None),
    "the conjugation": (phaser, "upright", lambda samples: samples),
    "the element order": (phaser, "ANTENNAS", {"BEAM0": (4, 5, 6, 7), "BEAM1": (0, 1, 2, 3)}),
}


@pytest.mark.filterwarnings("ignore:the sweep fits only")
@pytest.mark.parametrize("omitted", OMISSIONS)
def test_that_fails_if_the_driver_omits(omitted, kit, monkeypatch):
    with opened(kit.uri):  # The gains are latched, so that the antennas do hear.
        pass
    monkeypatch.setattr(*OMISSIONS[omitted])
    with pytest.raises((AssertionError, SweepError)):
        find_and_decode(kit, 20, 100e3)


def test_the_channel_is_the_plane_wave_in_each_subarray(kit):
    kit.board.beacon = Beacon(-31, sends="tone", offset_hz=1e6)
    with opened(kit.uri) as (array, radio):
        channel = hw.sound(array, radio).channel.sum(axis=1).reshape(2, 4)
    step = 2 * np.pi * 0.014 * 10.525e9 / 299_792_458 * np.sin(np.radians(-31))
    assert np.abs(channel) == pytest.approx(8**-0.5, rel=0.03)
    assert np.angle(channel[:, 1:] / channel[:, :-1]) == pytest.approx(step, abs=0.03)


@pytest.mark.parametrize("snr_db", [3, 45, 70])
def test_the_gain_is_found_for_a_weak_and_a_strong_beacon(kit, snr_db):
    kit.board.beacon = Beacon(10, snr_db)
    with opened(kit.uri) as (array, radio):
        assert hw.sound(array, radio).arrival()[0] == pytest.approx(10, abs=2)
        assert 0.1 < np.abs(radio.capture(8192).samples.real).max() < 0.9


@pytest.mark.parametrize(
    ("setting", "beacon", "message"),
    [
        ("?rx0=beam1", Beacon(), "change rx0"),
        ("&rx0=BEAM1&phase_sign=1", Beacon(), "change rx0"),
        ("", Beacon(sends="nothing"), "no beacon is heard within 2 MHz of 10.525 GHz"),
        ("", Beacon(carrier_hz=10.4e9), "no beacon is heard"),
        ("", Beacon(snr_db=110), "clipped at a gain of -3 dB; weaken the beacon"),
    ],
)
def test_a_sweep_that_cannot_be_trusted_says_why(kit, setting, beacon, message):
    kit.board.beacon = beacon
    with opened(kit.uri + setting) as devices, pytest.raises(SweepError, match=message):
        hw.sound(*devices, 2048)


def test_a_sweep_that_fits_only_the_other_sign_says_so_and_goes_on(kit):
    with opened(kit.uri) as devices:
        devices[1].set_gain(50)
        right = hw.sound(*devices, 2048, adjust_gain=False)
        power = devices[1].capture(8192).samples.var(axis=0)
    with opened(kit.uri + "&phase_sign=1") as devices:
        devices[1].set_gain(50)
        with pytest.warns(match="turn the other way.*phase_sign.*mirrored"):
            other = hw.sound(*devices, 2048, adjust_gain=False)
        assert devices[1].capture(8192).samples.var(axis=0) == pytest.approx(power, rel=0.1)
    assert (right.phases_reversed, other.phases_reversed) == (False, True)
    assert other.arrival()[0] == pytest.approx(20, abs=1)
    assert abs(np.vdot(right.channel, other.channel)) > 0.999, "the phase between the chains too"


def test_an_inverted_spectrum_looks_like_the_other_sign_and_mirrors_the_angle(kit, monkeypatch):
    monkeypatch.setattr(phaser, "upright", lambda samples: samples)
    with opened(kit.uri) as devices, pytest.warns(match="inverts the spectrum.*mirrored"):
        assert hw.sound(*devices, 2048).arrival()[0] == pytest.approx(-20, abs=1)


def test_a_table_of_release_0_2_still_gives_true_angles_and_beams():
    """It describes the antennas, and not the sign. Release 0.2 made it on ROUGH parts, at 10°."""
    stored = hw.load_calibration(Path(__file__).parents[2] / "data/hardware/phaser-0.2.npz")
    with EmulatedPhaser(Beacon(-35, sends="tone"), ROUGH) as kit, opened(kit.uri) as devices:
        array, radio = devices
        sounding = hw.sound(array, radio, 2048)
        table = stored.of("bs", 0, sounding.array)
        best = radio.capture(4096).samples.var(axis=0)
        step = 2 * np.pi * sounding.spacing * np.sin(np.radians(-35))
        array.write(table.codes(np.exp(1j * step * np.arange(8))[:, None] * np.ones(2)))
        array.latch()
        assert radio.capture(4096).samples.var(axis=0) == pytest.approx(best, rel=0.1)
    assert sounding.arrival(table) == (pytest.approx(-35, abs=0.3), pytest.approx(1, abs=0.01))


def test_the_spacing_is_a_setting(kit):
    with opened(kit.uri + "&spacing_mm=15") as devices:
        found = hw.sound(*devices).arrival()[0]
    assert np.sin(np.radians(found)) == pytest.approx(np.sin(np.radians(20)) * 14 / 15, abs=0.003)


def test_calibration_at_one_angle_finds_the_errors_and_mends_every_other_angle():
    with EmulatedPhaser(Beacon(10), ROUGH) as kit, opened(kit.uri) as devices:
        table = hw.calibrate_from_beacon(*devices, 10, rounds=2)
        before, after = [], []
        for angle_deg in (-50, -20, 35, 50):
            kit.board.beacon = Beacon(angle_deg)
            sounding = hw.sound(*devices, 4096)
            before.append(abs(sounding.arrival()[0] - angle_deg))
            after.append(abs(sounding.arrival(table)[0] - angle_deg))
    assert max(after) < 0.3 and max(before) > 2

    build = {"antennas": 8, "chains": 2, "phase_bits": 7, "connectivity": "subarray"}
    true = hw.open_array(ROUGH, side="ms", **build).linear_response().sum(axis=1)
    ratios = (table.errors[..., 0].sum(axis=1) / true).reshape(2, 4)
    assert ratios / ratios[:, :1] == pytest.approx(1, abs=0.03)


def test_a_dead_antenna_is_found_and_does_not_move_the_beacon():
    parts = hw.Profile(ms={"array": {"dead_antennas": [5]}})
    with EmulatedPhaser(Beacon(-25), parts) as kit, opened(kit.uri) as devices:
        table = hw.calibrate_from_beacon(*devices, -25, rounds=1)
        assert hw.sound(*devices).arrival()[0] == pytest.approx(-25, abs=0.5)
    assert table.dead_antennas.tolist() == [5]


def test_calibrating_with_the_wrong_sign_of_the_angle_draws_a_warning(kit):
    with opened(kit.uri) as devices, pytest.warns(match="sees the beacon at 20°, not -20°"):
        hw.calibrate_from_beacon(*devices, -20, rounds=1, vectors=2048)


def test_an_array_with_one_antenna_on_each_chain_is_refused_by_name(kit):
    array = hw.open_array(side="ms", antennas=2, chains=2, phase_bits=6, connectivity="subarray")
    with hw.open_radio(kit.uri) as radio, pytest.raises(ValueError, match="two antennas or more"):
        hw.sound(array, radio)
