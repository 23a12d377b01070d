import itertools
import sys

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from hybd.formats.arrays import matlab
from hybd.mimo.files import open_channel, read_channel

SERIES = np.random.default_rng(1).normal(size=(5, 3, 2, 12, 2)) @ [1, 1j]
H = SERIES[0]


def cells(matrices, shape):
    array = np.empty(len(matrices), object)
    for index, matrix in enumerate(matrices):
        array[index] = matrix
    return array.reshape(shape)


@pytest.fixture
def save(tmp_path):
    def save(suffix, *arrays, **named):
        path = tmp_path / f"H.{suffix}"
        if suffix == "mat":
            savemat(path, named, do_compression=True)
        else:
            (np.save if suffix == "npy" else np.savez_compressed)(path, *arrays, **named)
        return path

    return save


@pytest.mark.parametrize(("name", "users"), [("stacked", 8), ("cell", None), ("pages", None)])
def test_octave_files_hold_the_reference_channel(data, name, users):
    expected = np.load(data / "reference" / "rayleigh-64x4-k8-s2.npy")
    channel = read_channel(data / "channels" / f"{name}.mat", users=users)
    np.testing.assert_array_equal(channel, expected[None])


@pytest.mark.parametrize("variable", ["pages", "cells", "run.H"])
def test_version_7_3(data, variable):
    channel = read_channel(data / "channels" / "v73.mat", variable=variable, users=3)
    np.testing.assert_array_equal(channel, (np.arange(36) * (1 + 0.5j) + 1j).reshape(1, 3, 2, 6))


def test_version_7_3_names_its_extra(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"hybd\[hdf5\]"):
        read_channel(data / "channels" / "v73.mat")


@pytest.mark.parametrize(
    ("suffix", "stored", "users", "expected"),
    [
        ("npz", H, None, H[None]),
        ("npz", SERIES, None, SERIES),
        ("npz", H.reshape(6, 12), 3, H[None]),
        ("npz", H.transpose(1, 2, 0), 3, H[None]),
        ("npz", H[0, :1], None, H[None, :1, :1]),
        ("npz", H.reshape(1, 3, 2, 1, 12, 1, 1), None, H[None]),
        ("npz", H[0, 0], None, H[None, :1, :1]),
        ("mat", cells(list(H[:, 0, :, None]), (1, 3)), None, H[None, :, :1]),
        ("mat", cells([{"user": cells([{"h": h} for h in H], 3)}], 1), None, H[None]),
        ("mat", {"re": H.real.transpose(1, 2, 0), "im": H.imag.transpose(1, 2, 0)}, 3, H[None]),
        ("mat", csc_array(H.reshape(6, 12)), 3, H[None]),
        ("mat", SERIES.transpose(2, 3, 1, 0), None, SERIES),
        ("mat", cells(list(H), (1, 3)), None, H[None]),
        ("mat", cells(list(SERIES.transpose(1, 2, 3, 0)), (3, 1)), None, SERIES),
        ("mat", cells(list(SERIES.reshape(15, 2, 12)), (5, 3)).T, 3, SERIES),
        ("mat", {"H": H.transpose(1, 2, 0), "carrier": 28e9}, None, H[None]),
        ("mat", np.array([(matrix,) for matrix in H], [("H", object)]), None, H[None]),
    ],
)
def test_customary_layouts_beside_other_variables(save, suffix, stored, users, expected):
    path = save(suffix, snr=5.0, note="text", measured=stored, users=3)
    np.testing.assert_array_equal(read_channel(path, users=users), expected)
    assert not open_channel(path, users=users).notes


@pytest.mark.parametrize("order", list(itertools.permutations(range(4)))[::3])
def test_axes_settle_any_order(save, order):
    names = [("snapshots", "users", "ms", "bs")[axis] for axis in order]
    path = save("npy", SERIES.transpose(order))
    np.testing.assert_array_equal(read_channel(path, axes=names), SERIES)
    np.testing.assert_array_equal(read_channel(path, axes=", ".join(names)), SERIES)


def test_a_series_of_stacked_matrices(save):
    path = save("npy", SERIES.reshape(5, 6, 12))
    np.testing.assert_array_equal(read_channel(path, axes="snapshots,ms,bs", users=3), SERIES)


def test_what_is_only_likely_is_said_aloud(save):
    with pytest.warns(UserWarning, match="taking H.*channel.variable"):
        channel = read_channel(save("npz", positions=np.ones((3, 3)), H=H))
    np.testing.assert_array_equal(channel[0], H)
    with pytest.warns(UserWarning, match='seldom has NumPy.*"snapshots,users,bs"'):
        np.testing.assert_array_equal(read_channel(save("mat", H=H))[0], H)
    with pytest.warns(UserWarning, match="from 6 BS antennas.*channel.axes"):
        read_channel(save("npy", H.reshape(6, 12).T), users=3)


@pytest.mark.parametrize(
    ("suffix", "arrays", "keys", "message"),
    [
        ("npz", {"H": H[0]}, {}, "2×12.*set link.users"),
        ("npz", {"H": H[0]}, {"users": 3}, "link.users = 3 does not divide the 2"),
        ("npz", {"H": H}, {"users": 4}, "link.users = 4.*holds 3 users"),
        ("npz", {"A": H, "B": H}, {}, r"A \(3×2×12\), B \(3×2×12\).*channel.variable"),
        ("mat", {"A": H}, {"variable": "H"}, "'H' is not among.*A"),
        ("npz", {"H": H.transpose(1, 2, 0)}, {}, 'ambiguous.*channel.axes.*"ms,bs,users"'),
        ("mat", {"H": np.ones((2, 8, 8))}, {}, "2×8×8.*ambiguous"),
        ("mat", {"H": cells([H[0].T] * 3, 3)}, {}, "ambiguous"),
        ("mat", {"H": cells([H[0], H[1, :1]], 2)}, {}, "cell 1 is 2×12 and cell 2 is 1×12"),
        ("npz", {"H": H}, {"axes": "ms,bs"}, "names 2 axes, but the array is 3×2×12"),
        ("npz", {"H": H}, {"axes": "rx,tx,users"}, "must name each axis once"),
        ("npz", {"H": np.ones((1,) * 5)}, {}, "2 to 4 axes"),
        ("npz", {"H": H}, {"axes": "users,re-im,bs"}, "is complex already"),
        ("npz", {"H": H.real}, {"axes": "re-im,ms,bs"}, "has 3 there"),
        ("npz", {"H": H}, {"axes": "paths,ms,bs"}, "no delays"),
        ("npz", {"H": H[None, None]}, {"axes": "snapshots,users,ms,bs"}, "all 5, or the 3"),
        ("mat", {"size": [4, 2], "snr": 3}, {}, "none of its arrays looks like a channel"),
        ("npz", {"size": [4, 2], "H": cells(list(H), 3)}, {}, r"H \(pickled"),
        ("npz", {"power": H[0].real}, {}, "DeepMIMO.*compute_channels"),
        ("npz", {"H": np.ones((0, 2, 4))}, {}, "empty"),
        ("mat", {"note": "text"}, {}, "no numeric array"),
        ("npz", {"H": np.where(H[2, 1, 7] == H, np.nan, H)}, {}, r"H\[2, 1, 7\] is NaN"),
        ("mat", {"H": cells([H[0], H[1] + np.inf], 2)}, {}, r"H\{2\}\(1,1\) is infinite"),
    ],
)
def test_a_refusal_says_what_was_found_and_what_settles_it(save, suffix, arrays, keys, message):
    with pytest.raises(ValueError, match=message):
        read_channel(save(suffix, **arrays), **keys)


@pytest.mark.parametrize(
    "names", [("H_real", "H_imag"), ("Hr", "Hi"), ("re_H", "im_H"), ("HRe", "HIm"), ("H_I", "H_Q")]
)
def test_a_pair_of_parts_is_one_array(save, names):
    path = save("npz", **dict(zip(names, (H.real, H.imag), strict=True)))
    np.testing.assert_array_equal(read_channel(path)[0], H)
    with pytest.warns(UserWarning, match="values are real"):
        np.testing.assert_array_equal(read_channel(path, variable=names[1])[0], H.imag)


def test_an_index_picks_one_of_deepmimos_base_stations(save):
    band = SERIES.transpose(1, 2, 3, 0)
    stations = [{"user": cells([{"channel": gain * h} for h in band], 3)} for gain in (1, 2)]
    path = save("mat", dataset=cells(stations, 2), size=[8, 4])
    with pytest.raises(ValueError, match=r'2 of DeepMIMO.*"dataset\{1\}.user.channel"'):
        read_channel(path, users=3)
    np.testing.assert_array_equal(
        read_channel(path, variable="dataset{2}.user.channel"), [2 * SERIES]
    )


def test_a_complex_array_wins_over_names_that_pair_by_chance(save):
    with pytest.warns(UserWarning, match="taking H,"):
        found = read_channel(save("npz", I=np.eye(4), Q=np.eye(4), H=H))
    np.testing.assert_array_equal(found[0], H)


def test_arrays_are_joined_and_stacked_by_name(save):
    path = save("npz", x=H.real, y=H.imag, **{f"user{5 * k}.H": H[k] for k in (2, 0, 1)})
    for name in "x+y", "user*.H", "/user*/H":
        np.testing.assert_array_equal(read_channel(path, variable=name)[0], H)


@pytest.mark.parametrize("fields", [("I", "Q"), ("imag", "real"), ("r", "i")])
def test_records_of_two_parts_are_complex(save, fields):
    records = np.empty(H.shape, [(name, float) for name in fields])
    for name in fields:
        records[name] = H.real if name in ("I", "real", "r") else H.imag
    np.testing.assert_array_equal(read_channel(save("npy", records))[0], H)


@pytest.mark.parametrize(
    ("part", "note"), [((1,), "1 of its 5 snap"), ((1, 2), "1 of its 3 users")]
)
def test_zeros_are_noted(save, part, note):
    series = SERIES.copy()
    series[part] = 0
    assert note in open_channel(save("npy", series)).notes[0]


def test_nesting_has_no_practical_limit(save):
    nested = H.transpose(1, 2, 0)
    for _ in range(40):
        nested = {"inner": nested}
    np.testing.assert_array_equal(read_channel(save("mat", outer=nested))[0], H)


def test_pickles_are_refused(save):
    with pytest.raises(ValueError, match="never loaded"):
        read_channel(save("npy", cells(list(H), 3)))


def test_sizes_are_refused_from_the_header(tmp_path, save, monkeypatch):
    with open(tmp_path / "big.npy", "wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 8, 16, 256)}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "big.mat", "w", userblock_size=512) as file:
        file.create_dataset("H", (10**6, 256, 16), "f8", chunks=True)
    with open(tmp_path / "big.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for name in ("big.npy", "big.mat"):
        with pytest.raises(ValueError, match="over the limit of 67,108,864"):
            read_channel(tmp_path / name)

    monkeypatch.setattr(matlab, "MAX_BYTES", 10_000)
    H = SERIES[0].transpose(1, 2, 0)
    path = save("mat", H=H, compressible=cells([np.zeros((100, 100))] * 2, 2))
    assert path.stat().st_size < 10_000
    with pytest.raises(ValueError, match=r"unpacks to more.*channel.variable"):
        read_channel(path)
    np.testing.assert_array_equal(read_channel(path, variable="H")[0], SERIES[0])


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat"])
def test_a_file_cut_short_is_bad_input(save, suffix):
    path = save(suffix, H) if suffix == "npy" else save(suffix, H=H)
    content = path.read_bytes()
    for length in range(0, len(content) - 8, 37):
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match=f"H.{suffix}"):
            read_channel(path)


def test_a_file_is_read_once_until_it_changes(save, monkeypatch):
    monkeypatch.setattr("hybd.mimo.files.channels._SETTLING_SECONDS", -1)
    first = read_channel(path := save("npy", H))
    assert read_channel(path) is first
    assert not first.flags.writeable
    np.testing.assert_array_equal(read_channel(save("npy", SERIES)), SERIES)


def test_a_file_rewritten_at_once_is_read_again(save):
    for scale in range(50):
        np.testing.assert_array_equal(read_channel(save("npy", scale * H))[0], scale * H)
