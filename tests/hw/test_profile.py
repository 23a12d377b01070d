import tomllib

import pytest

from hybd import hw
from hybd.hw.power import power_draw
from hybd.hw.profile import bundled_profiles, profile_path


def test_bundled_profiles():
    ideal = {name: hw.load_profile(name).ideal for name in bundled_profiles()}
    assert ideal == {"ideal": True, "low-cost": False, "typical": False}


def test_typical_shows_every_key():
    shown, full = tomllib.loads(profile_path("typical").read_text()), hw.Profile().model_dump()
    assert shown.keys() == full.keys() and shown["power"] == full["power"]
    for part in ("array", "chains"):
        assert shown["bs"][part].keys() | shown["ms"][part].keys() == full["bs"][part].keys()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_copy_saved_on_windows_is_the_same_profile(tmp_path, encoding):
    copy = tmp_path / "mine.toml"
    copy.write_text(profile_path("typical").read_text(), encoding, newline="\r\n")
    assert hw.load_profile(copy) == hw.load_profile("typical")


def test_a_version_1_file(data):
    profile = hw.load_profile(data / "hardware" / "profile-v1.toml")
    assert (profile.bs.array.phase_error_deg, profile.ms.chains.converter_bits) == (20, 8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("version = 2\nnew = 1", "version 2, but this hybd reads 1"),
        ("[bs.array]\nphase_eror_deg = 1", "did you mean bs.array.phase_error_deg"),
        ("[bs.array]\nphase_error_deg = -1", "bs.array.phase_error_deg = -1: should be greater"),
        ("[bs.array]\nbackoff_db = nan", "bs.array.backoff_db = nan"),
        ("[ms.chains]\nconverter_bits = 2.5", "ms.chains.converter_bits = 2.5"),
        ("[ms.chains]\noscillator = 'own'", "'shared' or 'separate'"),
        ("[bs.array]\nphase_bits = 3", "set hardware.phase_bits in the flowgraph"),
        ("[ms.array]\nbackoff_db = 3", "ms.array.backoff_db would do nothing"),
        ("[bs.chains]\nnoise_figure_db = 3\n[bs]\narray = 1", "bs.array = 1: should be a table"),
        ("[bs.array\n", "not valid TOML"),
    ],
)
def test_a_bad_profile_names_its_file_and_fault(tmp_path, text, message):
    path = tmp_path / "bad.toml"
    path.write_text(text)
    with pytest.raises(ValueError, match=f"bad.toml.*{message}"):
        hw.load_profile(path)


def test_an_unknown_name_lists_the_bundled_ones():
    with pytest.raises(ValueError, match="neither a file nor one of ideal, low-cost, typical"):
        hw.load_profile("tipical")


def test_power_by_hand():
    profile, sizes = hw.load_profile("typical"), {"users": 8, "bs_antennas": 256, "ms_antennas": 16}
    chain = 0.041 + 2 * 269e-15 * 1024 * 100e6
    common = 1 / 0.2 + 128 * 0.039

    def total(**build):
        return sum(power_draw(profile, **sizes, **build).values())

    assert total() == pytest.approx(common + 384 * chain)
    hybrid = {"bs_chains": 16, "ms_chains": 2}
    assert total(**hybrid) == pytest.approx(common + 32 * chain + (4096 + 256) * 0.002)
    assert total(**hybrid, connectivity="subarray") == pytest.approx(common + 32 * chain + 1.024)
