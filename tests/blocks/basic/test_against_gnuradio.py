"""The everyday blocks beside GNU Radio's, which live under the system's Python."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from jig import gaussian
from numpy.testing import assert_allclose

from hybd import blocks
from hybd.runtime import run_block

PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
RATE = 1e6
X = gaussian(0, 4096, 1).astype(np.complex64)
TAPS = [0.1, -0.2, 0.7, 0.4, 0.05, -0.3, 0.2]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """GNU Radio's outputs, from a file that hybd wrote."""
    command = [PYTHON, "-c", "import gnuradio.gr"]
    if not shutil.which(PYTHON) or subprocess.run(command, capture_output=True).returncode:
        pytest.skip(f"needs GNU Radio under {PYTHON}")
    folder = tmp_path_factory.mktemp("gnuradio")
    run_block(blocks.FileSink(path=folder / "x.cfile"), X)
    script = Path(__file__).with_name("stock_blocks.py")
    subprocess.run([PYTHON, script, folder / "x.cfile"], check=True)
    return folder


def theirs(folder, name):
    return run_block(blocks.FileSource(path=folder / name))["out"]


def ours(block, *streams):
    return run_block(block, *streams, sample_rate=RATE)["out"]


@pytest.fixture(scope="module")
def tone():
    return ours(blocks.ToneSource(sample_rate=RATE, frequency=123e3, amplitude=0.5, frames=2))


@pytest.mark.parametrize(
    ("name", "block", "tolerance"),
    [
        ("gain", blocks.Gain(factor="1-2j"), 1e-5),
        ("delay", blocks.Delay(vectors=9), 0),
        # GNU Radio's rotator gathers rounding errors in its phase.
        ("shift", blocks.FrequencyShift(frequency=-77e3), 1e-3),
        ("fir", blocks.FirFilter(taps=TAPS, decimation=4), 1e-5),
        ("complex_fir", blocks.FirFilter(taps=[1, 2j, 3 - 1j]), 1e-5),
        # GNU Radio scales the pulse to a sum of 4, not to an energy of 4.
        ("shaper", blocks.RrcShaper(), 0.01),
        ("matched", blocks.RrcMatchedFilter(), 0.005),
        ("fft", blocks.Fft(size=64, shift=True), 1e-4),
    ],
)
def test_the_same_samples_come_out(folder, name, block, tolerance):
    expected, given = theirs(folder, name), ours(block, X)
    assert len(given) - 9 <= len(expected) <= len(given)
    assert_allclose(given[: len(expected)], expected, atol=tolerance, rtol=0)


def test_the_resampler_gives_the_same_but_for_its_start(folder):
    expected = theirs(folder, "resampler")
    given = ours(blocks.Resampler(interpolation=3, decimation=2, taps=TAPS), X)
    # GNU Radio's waits until its filter is full, where hybd's starts from zeros.
    assert_allclose(given[3:6003], expected[:6000], atol=1e-5)


def test_sources_and_blocks_with_two_inputs(folder, tone):
    assert_allclose(tone, theirs(folder, "tone"), atol=1e-3)
    assert_allclose(ours(blocks.Add(), X, tone), theirs(folder, "add"), atol=1e-3)
    assert_allclose(ours(blocks.Multiply(), X, tone), theirs(folder, "multiply"), atol=2e-3)
    mixed = ours(blocks.Matrix(matrix=[[2, "1j"]]), np.hstack([X, tone]))
    assert_allclose(mixed, theirs(folder, "matrix"), atol=1e-3)
    noise = ours(blocks.NoiseSource(power_db=-20, frames=20))
    assert np.var(noise) == pytest.approx(np.var(theirs(folder, "noise")), rel=0.03)


def test_the_agc_settles_at_the_same_level(folder, tone):
    levelled = ours(blocks.Agc(power_db=20 * np.log10(2)), tone)
    assert_allclose(levelled[-100:], theirs(folder, "agc")[-100:], atol=5e-3)


def test_a_designed_filter_has_the_same_response(folder):
    impulse = np.eye(1000, 1, dtype=complex)
    designed = ours(blocks.FirFilter(cutoff=100e3, transition=20e3), impulse)
    gains = [abs(np.fft.fft(taps[:, 0])) for taps in (designed, theirs(folder, "lowpass"))]
    outside_the_edges = abs(abs(np.fft.fftfreq(1000)) - 0.1) > 0.015
    assert_allclose(*(gain[outside_the_edges] for gain in gains), atol=2e-3)
    assert_allclose([gain[100] for gain in gains], 0.5, atol=2e-3)


@pytest.mark.parametrize("datatype", ["ci16_le", "ci8"])
def test_integer_files_have_the_same_bytes(folder, datatype):
    path = folder / f"ours-{datatype}"
    run_block(blocks.FileSink(path=path, datatype=datatype, full_scale=4), X)
    assert path.read_bytes() == (folder / datatype).read_bytes()
