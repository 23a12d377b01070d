import json

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from hybd import mimo

MATRICES = ("rf_precoder", "baseband_precoder", "rf_combiners", "baseband_combiners")


def load(path):
    return dict(np.load(path)) if path.suffix == ".npz" else loadmat(path)


@pytest.mark.parametrize(
    ("name", "scheme", "keys"),
    [("cell", "hybd", []), ("pages", "bd", []), ("stacked", "hybd", ["--set=link.users=8"])],
)
def test_octave_files_give_the_reference_rates(hybd, data, name, scheme, keys):
    expected = json.loads((data / "reference" / "rates.json").read_text())["rayleigh-64x4-k8-s2"]
    path = data / "channels" / f"{name}.mat"
    summary = hybd.json("design", path, f"--set=link.scheme={scheme}", *keys)
    assert summary["sum_rate"] == pytest.approx(expected["sum_rate"][scheme][4], abs=1e-6)


def test_the_mean_over_snapshots_and_a_weak_channel(hybd, shared):
    path = shared / "samples" / "channels" / "umi-28ghz-64x4-k4.npy"
    assert "channel.normalize" in hybd("design", path).stderr
    summary = hybd.json("design", path, "--set=channel.normalize=per-user")
    assert (summary["snapshots"], summary["sum_rate"]) == (16, pytest.approx(12.883, abs=5e-4))


@pytest.mark.parametrize(("suffix", "snapshots"), [("npz", (12,)), ("mat", ())])
def test_the_written_codes_alone_give_the_rate(hybd, data, tmp_path, suffix, snapshots):
    channel = np.random.default_rng(2).normal(size=(*snapshots, 2, 4, 16, 2)) @ [1, 1j]
    np.save(tmp_path / "H.npy", channel)
    keys = ["phase_bits=3", "ms_phase_bits=2", "connectivity=subarray"]
    words = ["design", "H.npy", f"--out=w.{suffix}", *(f"--set=hardware.{key}" for key in keys)]
    summary = hybd.json(*words)
    saved = load(tmp_path / f"w.{suffix}")
    bs, ms = saved["bs_phase_codes"], saved["ms_phase_codes"]
    assert bs.dtype.kind == ms.dtype.kind == "i"
    assert (bs.min(), bs.max(), bs.shape) == (-1, 7, (*snapshots, 16, 4))
    precoder = (bs >= 0) * np.exp(2j * np.pi * bs / 8) / np.sqrt(16)
    combiners = np.exp(2j * np.pi * ms / 4) / np.sqrt(4)
    design = mimo.Design(precoder, saved[MATRICES[1]], combiners, saved[MATRICES[3]])
    assert mimo.sum_rate(channel, design, 0.0).mean() == pytest.approx(summary["sum_rate"])

    version_1 = load(data / "channels" / f"design-v1.{suffix}")
    assert version_1["version"] == saved["version"] == 1
    for key in (key for key in version_1 if not key.startswith("_")):
        assert saved[key].dtype.kind == version_1[key].dtype.kind
    assert "--force" in hybd(*words, status=2).stderr


def test_single_antenna_users_in_csv_get_one_stream(hybd, tmp_path):
    (tmp_path / "[b]H.csv").write_text("1+0i;1i\n1+0i;-1i\n", encoding="utf-16")
    table = hybd("design", "[b]H.csv", "--set=link.users=2").stdout
    assert "[b]H.csv" in table
    assert "1 stream a user" in table
    # Orthogonal users, each with gain 2 and half of the power.
    assert "2.0000" in table


def test_the_channel_is_never_overwritten(hybd, tmp_path):
    np.savez(tmp_path / "H.npz", H=np.ones((1, 2, 4)))
    assert "is the channel" in hybd("design", "H.npz", "--out=H.npz", "--force", status=2).stderr


@pytest.mark.parametrize(
    "command",
    [
        "design H.mat",
        "run downlink --set=channel.file=H.mat --set=run.frames=1",
        "sweep downlink --set=channel.file=H.mat --over=link.snr_db=0,5 --workers=1",
    ],
)
def test_each_command_says_how_it_read_the_file_and_warns_once(hybd, tmp_path, command):
    savemat(
        tmp_path / "H.mat", {"H": np.random.default_rng(0).normal(size=(4, 16, 20, 2)) @ [1, 1j]}
    )
    doubtful = hybd(*command.split())
    assert "1 snapshot of 4 users with 16 antennas each" in " ".join(doubtful.stdout.split())
    assert doubtful.stderr.count("reading the 4×16×20") == 1
    assert '"ms,bs,snapshots"' in doubtful.stderr

    keys = ["--set=channel.axes=ms,bs,snapshots", "--set=link.users=1", "--json"]
    named = hybd(*command.split(), *keys)
    found = json.loads(named.stdout)
    reading = (found[-1] if command.startswith("sweep") else found)["channel_file"]
    sizes = [reading[key] for key in ("snapshots", "subcarriers", "users", "bs_antennas")]
    assert (sizes, "H.mat" in named.stderr) == ([20, 1, 1, 16], False)


def paths(rng):
    """Sionna's a and tau for 2 drops of 2 users with 2×8 antennas."""
    return rng.normal(size=(2, 2, 2, 1, 8, 3, 1, 2)) @ [1, 1j], rng.uniform(0, 2e-7, (2, 2, 1, 3))


def response(a, tau, offsets):
    turns = np.exp(-2j * np.pi * tau[:, :, 0, :, None] * offsets)
    return np.einsum("bkmnp,bkpf->bfkmn", a[:, :, :, 0, :, :, 0], turns)


@pytest.mark.parametrize("scheme", ["hybd", "bd"])
def test_a_frequency_response_gets_weights_for_its_own_subcarriers(hybd, tmp_path, scheme):
    channel = response(*paths(np.random.default_rng(0)), np.linspace(-2e7, 2e7, 5))
    np.save(tmp_path / "H.npy", 1e-5 * channel.transpose(2, 3, 4, 1, 0))
    keys = ["channel.axes=users,ms,bs,subcarriers,snapshots", "channel.normalize=per-user"]
    keys.append(f"link.scheme={scheme}")
    summary = hybd.json("design", "H.npy", "--out=w.mat", *(f"--set={key}" for key in keys))
    channel /= np.sqrt(np.mean(abs(channel) ** 2, axis=(1, 3, 4), keepdims=True))
    saved = load(tmp_path / "w.mat")
    assert (saved["version"], summary["subcarriers"], saved["active"].shape) == (2, 5, (2, 5, 2, 2))
    for design in (
        mimo.WidebandDesign(*(saved[name] for name in MATRICES)),
        mimo.design_wideband(channel, scheme, streams=2, snr_db=0.0),
    ):
        assert mimo.sum_rate(channel, design, 0.0).mean() == pytest.approx(
            summary["sum_rate"], 1e-5
        )


def test_an_impulse_response_gets_weights_for_the_grids_subbands(hybd, tmp_path):
    a, tau = paths(np.random.default_rng(1))
    np.savez(tmp_path / "cir.npz", a=a, tau=tau)
    keys = ["--set=ofdm.resource_blocks=2", "--set=ofdm.subband=1"]
    summary = hybd.json("design", "cir.npz", "--out=w.npz", *keys)
    saved = load(tmp_path / "w.npz")
    np.testing.assert_allclose(np.diff(saved["offsets_hz"]), [120e3] * 23)
    design = mimo.WidebandDesign(*(saved[name] for name in MATRICES))
    rates = mimo.sum_rate(response(a, tau, saved["offsets_hz"]), design, 0.0)
    assert rates.mean(axis=1) == pytest.approx(summary["sum_rates"], 1e-4)

    np.savez(tmp_path / "cir.npz", a=a, tau=10 * tau)
    late = hybd("design", "cir.npz")
    assert "66 subbands" in late.stdout
    assert "beyond the prefix" in late.stderr
