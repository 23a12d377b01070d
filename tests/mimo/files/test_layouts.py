"""A known channel, written in random layouts and formats, is found, or a message leads to it."""

import re

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from hybd import mimo
from hybd.mimo.files import open_channel

ORDER = ["snapshots", "subcarriers", "users", "ms", "bs"]
# As research code and data sets store them.
CUSTOMARY = [
    "users,ms,bs", "ms,bs,users", "bs,ms,users", "users,bs,ms",
    "ms,bs,snapshots", "bs,ms,snapshots", "snapshots,ms,bs", "snapshots,bs,ms",
    "users,bs,snapshots", "bs,users,snapshots", "snapshots,users,bs", "snapshots,bs,users",
    "ms,bs,subcarriers", "users,bs,subcarriers", "subcarriers,ms,bs",
    "snapshots,users,ms,bs", "ms,bs,users,snapshots", "bs,ms,users,snapshots",
    "users,ms,bs,snapshots", "users,ms,bs,subcarriers", "ms,bs,users,subcarriers",
    "subcarriers,users,ms,bs", "snapshots,ms,bs,subcarriers",
    "snapshots,subcarriers,users,ms,bs", "snapshots,users,ms,bs,subcarriers",
    "ms,bs,users,subcarriers,snapshots",
]  # fmt: skip
SIZES = {
    "snapshots": [10, 20, 100],
    "subcarriers": [32, 48, 64],
    "users": [2, 3, 4, 8],
    "ms": [2, 4],
    "bs": [16, 32, 64],
}


def octave_text(name, array):
    kind = "complex matrix" if np.iscomplexobj(array) else "matrix"
    form = "({0.real!r},{0.imag!r})" if np.iscomplexobj(array) else "{0!r}"
    numbers = "\n".join(map(form.format, array.ravel("F").tolist()))
    sizes = " ".join(map(str, array.shape))
    return f"# name: {name}\n# type: {kind}\n# ndims: {array.ndim}\n {sizes}\n{numbers}\n\n\n"


def write(folder, rng, array):
    """Save it in a random format, whole or as a pair of parts, beside other things."""
    kinds = ["npy", "npz", "mat", "nested", "h5", "v73"] + ["octave"] * (array.size < 5000)
    kind, path = rng.choice(kinds), folder / f"H{rng.integers(2**62)}"
    arrays = {"H": array, "size": np.array([[4.0, 2.0]])}
    if np.iscomplexobj(array) and rng.random() < 0.3:
        arrays |= {"H_re": array.real, "H_im": arrays.pop("H").imag}
    if kind in ("h5", "v73"):
        with h5py.File(path, "w") as file:
            for name, values in arrays.items():
                file[name] = values.T if kind == "v73" else values
                file[name].attrs.update({"MATLAB_class": b"double"} if kind == "v73" else {})
        return path
    with path.open("wb") as file:
        if kind == "npy":
            np.save(file, array)
        elif kind == "npz":
            np.savez(file, **arrays)
        elif kind == "octave":
            file.write("".join(octave_text(*item) for item in arrays.items()).encode())
        else:
            savemat(file, {"run": {"lab": arrays, "note": "text"}} if kind == "nested" else arrays)
    return path


def stored(rng, axes, sizes):
    """A channel as `open_channel` should give it, and as an array with these axes."""
    shape = [rng.choice(sizes[name]) if name in axes else 1 for name in ORDER]
    if np.prod(shape) > 10**5:
        shape[0] = min(shape[0], 5)
    channel = (rng.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)
    missing = [name for name in ORDER if name not in axes]
    array = channel.transpose([ORDER.index(name) for name in axes + missing])
    return channel if shape[1] > 1 else channel[:, 0], array.reshape(array.shape[: len(axes)])


def leads_to(path, expected, users):
    try:
        file = open_channel(path, users=users)
    except ValueError as error:
        offered = re.findall(r'"([a-z,-]+)"', str(error).partition("channel.axes")[2])
    else:
        if np.array_equal(file.channel, expected):
            return True
        # The blocks of a link read the file again, knowing its users.
        assert np.array_equal(open_channel(path, users=file.shape[1]).channel, file.channel)
        offered = file.summary()["other_axes"]
    readings = (open_channel(path, users=users, axes=axes).channel for axes in offered)
    return any(np.array_equal(reading, expected) for reading in readings)


@pytest.mark.parametrize("layout", CUSTOMARY)
def test_a_customary_layout_is_found_or_offered(tmp_path, layout):
    rng = np.random.default_rng(list(layout.encode()))
    for _ in range(6):
        expected, array = stored(rng, layout.split(","), SIZES)
        if array.ndim < 5 and rng.random() < 0.2:
            array = np.stack([array.real, array.imag], axis=rng.choice([0, 1, -1]))
        for _ in range(rng.choice([0, 0, 1, 3])):
            array = np.expand_dims(array, rng.integers(array.ndim + 1))
        users = expected.shape[-3] if rng.random() < 0.3 else None
        assert leads_to(write(tmp_path, rng, array), expected, users), (array.shape, users)


@pytest.mark.parametrize("seed", range(40))
def test_any_order_is_read_once_it_is_named(tmp_path, seed):
    rng = np.random.default_rng(seed)
    axes = [str(name) for name in rng.permutation(ORDER) if name == "bs" or rng.random() < 0.7]
    expected, array = stored(rng, axes, dict.fromkeys(ORDER, (2, 3, 4)))
    if rng.random() < 0.3:
        axes.insert(place := rng.integers(len(axes) + 1), "re-im")
        array = np.stack([array.real, array.imag], axis=place)
    for _ in range(rng.integers(3)):
        array = np.expand_dims(array, rng.integers(array.ndim + 1))
    path = write(tmp_path, rng, array if array.ndim > 1 else array[None])
    name = None if sum(size > 1 for size in array.shape) > 1 else "H"
    file = open_channel(path, axes=axes, users=expected.shape[-3], variable=name)
    np.testing.assert_array_equal(file.channel, expected)
    assert not file.notes


@pytest.mark.parametrize(
    ("suffix", "shape", "right"),
    [
        ("mat", (4, 16, 100), "ms,bs,snapshots"),
        ("mat", (4, 64, 20), "ms,bs,snapshots"),
        ("mat", (2, 64, 10), "ms,bs,snapshots"),
        ("mat", (4, 64, 1000), "ms,bs,snapshots"),
        ("npy", (4, 16, 100), "ms,bs,snapshots"),
        ("mat", (16, 4, 1, 100), "bs,users,ms,snapshots"),
        ("mat", (64, 8, 1, 200), "bs,users,ms,snapshots"),
        ("npy", (4, 2, 32, 64), "users,ms,bs,subcarriers"),
        ("npy", (8, 1, 16, 64), "users,ms,bs,subcarriers"),
        ("mat", (2, 64, 4, 32), "ms,bs,users,subcarriers"),
    ],
)
def test_the_usual_traps_draw_a_warning_with_the_right_axes(tmp_path, suffix, shape, right):
    path, array = tmp_path / f"H.{suffix}", np.full(shape, 1j, np.complex64)
    np.save(path, array) if suffix == "npy" else savemat(path, {"H": array})
    (note,) = open_channel(path).notes
    assert f'"{right}"' in note


@pytest.mark.parametrize(
    "shape", [(8, 16, 256), (8, 4, 64), (4, 16, 64), (4, 1, 16), (16, 4, 4, 64), (20, 8, 16, 256)]
)
def test_the_manuals_layouts_at_usual_sizes_draw_none(tmp_path, shape):
    array = np.random.default_rng(0).standard_normal((*shape, 2), "f4").view("c8")[..., 0]
    np.save(tmp_path / "H.npy", array)
    savemat(tmp_path / "H.mat", {"H": np.moveaxis(array.T, 0, 1)})
    for suffix in "npy", "mat":
        file = open_channel(tmp_path / f"H.{suffix}")
        assert (file.shape, file.notes) == ((1, *shape)[-4:], ())


def test_a_band_is_told_from_an_array_by_its_values(tmp_path, data):
    antennas = data / "reference" / "mmwave-ula-64x16-k4-s2.npy"
    channel = mimo.draw_channel(
        "cdl-c", np.random.default_rng(0), users=4, bs_antennas=16, ms_antennas=1
    )
    band = channel.response(np.linspace(-50e6, 50e6, 64))[:, :, 0].transpose(1, 2, 0)
    np.save(tmp_path / "H.npy", band)
    assert band.shape == np.load(antennas).shape
    assert not open_channel(antennas).notes
    assert '"users,bs,subcarriers"' in open_channel(tmp_path / "H.npy").notes[0]
