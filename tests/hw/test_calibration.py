import io
import os
import warnings
import zipfile

import numpy as np
import pytest
from fuzz import fuzz, mutation

from hybd import hw
from hybd.hw.calibrating.table import ArrayCalibration


class Sealed(hw.PhaseShifterArray):
    """Passes on only what a real part offers, so that calibration cannot look inside."""

    def __init__(self, inner):
        super().__init__(inner.capabilities)
        self._apply = lambda codes: (inner.write(codes), inner.latch())
        self._transmit, self._receive = inner.transmit, inner.receive

    _apply = _transmit = _receive = None  # set for each instance


def open_array(profile, side="bs", antennas=32, bits=3, connectivity="full", index=0):
    build = {"antennas": antennas, "chains": 2, "phase_bits": bits, "connectivity": connectivity}
    return hw.open_array(profile, side=side, index=index, **build)


def error_db(device, table):
    part = device.capabilities
    codes = np.random.default_rng(5).integers(part.states, size=(part.antennas, part.chains))
    device.write(codes)
    device.latch()
    true = device.linear_response()
    return 20 * np.log10(np.linalg.norm(table.weights(codes) - true) / np.linalg.norm(true))


@pytest.mark.parametrize(
    "build",
    [
        {},
        {"side": "ms"},
        {"antennas": (4, 8)},
        {"side": "ms", "antennas": (4, 3), "bits": 1},
        {"bits": 0},
        {"connectivity": "subarray"},
    ],
    ids=str,
)
def test_the_table_predicts_the_weights_as_well_as_the_noise_allows(build):
    device = open_array("low-cost", **build)
    table = hw.calibrate(Sealed(device), receiving="side" in build, snr_db=20, rounds=8)
    assert error_db(device, hw.ArrayCalibration(device.capabilities)) > -9
    # 20 dB and 8 rounds make −29 dB, from which the insertion loss takes 1.5.
    assert -30 < error_db(device, table) < -25
    assert abs(table.coupling - 10 ** (-18 / 20) * np.exp(2j * np.pi / 3)) < 0.025


def test_finds_dead_antennas_stuck_shifters_and_the_spread():
    figures = {"phase_error_deg": 20, "gain_error_db": 1, "insertion_loss_db": 2}
    faults = {"dead_antennas": [5, 100], "stuck_fraction": 0.02}
    device = open_array(hw.Profile(bs={"array": figures | faults}), antennas=256)
    before = device.linear_response()
    device.write(np.ones((256, 2), int))
    device.latch()
    stuck = np.argwhere((device.linear_response() == before) & (before != 0)).tolist()
    found = hw.calibrate(Sealed(device)).summary()
    assert stuck and found["stuck_shifters"] == stuck
    assert found["dead_antennas"] == [5, 100] and found["coupling_db"] is None
    assert {key: found[key] for key in figures} == pytest.approx(figures, rel=0.1)


def test_an_array_that_is_all_dead():
    found = hw.calibrate(open_array(hw.Profile(bs={"array": {"dead_fraction": 1}}), bits=5))
    assert len(found.dead_antennas) == 32 and found.summary()["phase_error_deg"] is None


@pytest.mark.parametrize("bits", [4, 0])
def test_calibrated_codes_restore_the_beams_gain(bits):
    device = open_array(hw.Profile(bs={"array": {"phase_error_deg": 40}}), antennas=128, bits=bits)
    wanted = np.exp(2j * np.pi * np.random.default_rng(0).random((128, 2)))
    gains = []
    for table in (hw.ArrayCalibration(device.capabilities), hw.calibrate(device, rounds=4)):
        device.write(table.codes(wanted))
        device.latch()
        gains.append(abs(np.vdot(wanted, device.linear_response())) ** 2 / 4 / 128)
    assert gains[0] < 0.7 and gains[1] > 0.98


def test_a_table_survives_its_file_and_refuses_other_arrays(tmp_path):
    bs, ms = open_array("typical"), open_array("typical", "ms")
    table = hw.Calibration(hw.calibrate(bs), (hw.calibrate(ms, receiving=True),))
    table.save(tmp_path / "table")
    loaded = hw.load_calibration(tmp_path / "table")
    assert np.allclose(loaded.of("ms", 0, ms.capabilities).errors, table.ms[0].errors, atol=1e-6)
    assert loaded.of("bs", 0, bs.capabilities).coupling == table.bs.coupling
    for other, message in [
        (open_array("typical", antennas=16), "antennas = 32, but the BS has 16"),
        (open_array("typical", bits=4), "phase_bits = 3, but the BS has 4"),
        (open_array("low-cost"), "serial = 'emulated-bs0-"),
    ]:
        with pytest.raises(ValueError, match=f"table is for another array: it has {message}"):
            loaded.of("bs", 0, other.capabilities)
    with pytest.raises(ValueError, match="1 MS arrays, not MS 1"):
        loaded.of("ms", 1, ms.capabilities)


def test_a_version_1_table_still_fits_its_part(data):
    device = open_array(str(data / "hardware" / "profile-v1.toml"), antennas=4, bits=2)
    table = hw.load_calibration(data / "hardware" / "calibration-v1.npz")
    entry = table.of("bs", 0, device.capabilities)
    assert entry.dead_antennas.tolist() == [2] and error_db(device, entry) < -24


def test_damaged_and_newer_files_are_refused(tmp_path, data):
    good, path = data / "hardware" / "calibration-v1.npz", tmp_path / "bad.npz"
    fields = dict(np.load(good))
    for content in (b"", b"version = 1", good.read_bytes()[:-40]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"bad\.npz is not a calibration table"):
            hw.load_calibration(path)
    for change, message in [
        ({"version": 2}, "version 2, but this hybd reads 1"),
        ({"errors0": fields["errors0"][1:]}, "wrong shape"),
        ({"errors0": fields["errors0"] * np.nan}, "not finite"),
        ({"arrays": np.array([{}], object)}, "not a calibration table"),
    ]:
        np.savez(path, **fields | change)
        with pytest.raises(ValueError, match=message):
            hw.load_calibration(path)


def test_a_table_that_is_cut_or_damaged_is_refused_or_gives_the_same_values(tmp_path):
    errors = np.exp(1j * np.random.default_rng(0).normal(size=(40, 2, 16)))
    entry = ArrayCalibration(hw.ArrayCapabilities(40, 2, 4, serial="x"), errors, 0.1j)
    hw.Calibration(entry, ()).save(path := tmp_path / "table.npz")

    def read(path):
        try:
            found = hw.load_calibration(path).bs
        except ValueError as error:
            assert str(error).startswith(str(path))
            raise
        assert np.array_equal(found.errors, errors.astype(np.complex64))
        assert (found.capabilities, found.coupling) == (entry.capabilities, 0.1j)

    assert not fuzz(path, read, 200)
    # NumPy alone reads half of this array, and so never reaches its checksum.
    path.write_bytes(path.read_bytes().replace(b"'<c8'", b"'<f4'"))
    with pytest.raises(ValueError, match="damaged: Bad CRC"):
        hw.load_calibration(path)
    hw.Calibration(entry, ()).save(path)
    for length in reversed(range(0, path.stat().st_size, 7)):
        os.truncate(path, length)
        with pytest.raises(ValueError, match="is damaged"):
            hw.load_calibration(path)


def test_damage_that_the_checksums_cover_breaks_nothing_either(tmp_path, data):
    def repacked(content, seed):
        source, packed = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for at, name in enumerate(names := source.namelist()):
                member = source.read(name)
                archive.writestr(
                    name, mutation(member, seed) if at == seed % len(names) else member
                )
        return packed.getvalue()

    def read(path):
        with warnings.catch_warnings(action="ignore"):
            table = hw.load_calibration(path)
            for entry in (table.bs, *table.ms):
                entry.weights(entry.codes(np.ones(entry.errors.shape[:2])))

    (path := tmp_path / "table.npz").write_bytes(
        (data / "hardware/calibration-v1.npz").read_bytes()
    )
    assert not fuzz(path, read, 200, mutate=repacked)


def test_limits():
    with pytest.raises(ValueError, match="use fewer rounds"):
        hw.calibrate(open_array("ideal"), rounds=10**6)
    with pytest.raises(ValueError, match="2 rounds or more"):
        hw.calibrate(open_array("ideal"), rounds=1)
