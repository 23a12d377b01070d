"""Pictures from Python and for print: their fonts, sizes, text and contents."""

import io
import json
import pickle
import shutil
import subprocess
import warnings

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from hybd import flowgraphs, mimo
from hybd.cli import plots
from hybd.cli.plots.lettering import inches, literal, with_formulas, wrapped

needs_poppler = pytest.mark.skipif(not shutil.which("pdffonts"), reason="needs poppler-utils")

SMALL = {"link.users": 2, "link.bs_antennas": 16, "link.ms_antennas": 4}
LONG = r"A title on $N_\mathrm{S} = 2$ streams that goes on and on, " * 2 + "x" * 90
OWN = f"""
title = '{LONG}'
x = "link.users"
values = [1, 2]
y_label = '{LONG[:70]}'
[set]
link.bs_antennas = 8
link.ms_antennas = 2
[[panels]]
label = '{LONG}'
[[panels]]
label = "Short"
[[curves]]
label = '_{LONG}'
"""


def rates(*schemes):
    return [
        {"link.snr_db": snr, "link.scheme": scheme, "sum_rate": 20.0 + snr + number}
        for number, scheme in enumerate(schemes)
        for snr in (-5, 0, 5)
    ]


def poppler(program, *arguments):
    done = subprocess.run([program, *arguments], capture_output=True, text=True, check=True)
    assert not done.stderr
    return done.stdout


def assert_truetype(path):
    fonts = poppler("pdffonts", path).splitlines()[2:]
    assert fonts and all("TrueType" in font and font.split()[-5] == "yes" for font in fonts)


@needs_poppler
def test_a_command_writes_a_column_with_truetype_fonts_and_mathematics(hybd, tmp_path):
    keys = [f"--set={key}={value}" for key, value in SMALL.items()]
    sweep = ["sweep", "downlink", *keys, "--over=link.streams=1,2", "--draws=2", "--workers=1"]
    hybd(*sweep, "--plot=a.pdf", "--width=column", r"--title=$\alpha$ costs $5 or $10")
    assert_truetype(tmp_path / "a.pdf")
    assert "Page size: 252 x" in " ".join(poppler("pdfinfo", tmp_path / "a.pdf").split())
    assert "α costs $5 or $10" in poppler("pdftotext", tmp_path / "a.pdf", "-")
    assert "column, page or 2 to 20" in hybd(*sweep, "--width=88mm", status=2).stderr
    assert "need --plot" in hybd(*sweep, "--width=page", status=2).stderr


@needs_poppler
def test_a_figure_keeps_its_fonts_and_width_and_leaves_matplotlib_as_it_was(tmp_path):
    with matplotlib.rc_context({"savefig.bbox": "tight", "text.usetex": True}):
        before = dict(matplotlib.rcParams)
        figure = plots.sweep(rates("hybd", "bd"), width="page")
        figure.savefig(tmp_path / "a.pdf")
        assert dict(matplotlib.rcParams) == before
    assert isinstance(figure, Figure)
    assert_truetype(tmp_path / "a.pdf")
    assert "515.52 x" in poppler("pdfinfo", tmp_path / "a.pdf")
    with PdfPages(tmp_path / "pages.pdf") as pages:
        pages.savefig(figure)
    assert "SNR (dB)" in poppler("pdftotext", tmp_path / "pages.pdf", "-")


@pytest.mark.parametrize("width", [None, "column"])
def test_no_text_runs_off_the_picture(tmp_path, width):
    (tmp_path / "own.toml").write_text(OWN)
    figure = plots.figure(tmp_path / "own.toml", draws=1, workers=1, width=width)
    figure.draw_without_rendering()
    title, (entry,) = figure.texts[0], figure.legends[0].get_texts()
    assert "".join(title.get_text().split()) == "".join(LONG.split())
    assert entry.get_text().startswith("_A title")
    labels = [text for axes in figure.axes for text in (axes.title, axes.yaxis.label)]
    boxes = [text.get_window_extent() for text in (title, entry, *labels) if text.get_text()]
    for box in boxes:
        assert all(figure.bbox.contains(*corner) for corner in box.corners())
        assert box.count_overlaps(boxes) == 1
    assert all(axes.bbox.height > figure.dpi for axes in figure.axes)


@pytest.mark.parametrize(
    ("text", "drawn"),
    [
        ("$N_S = 2$ streams", "$N_S = 2$ streams"),
        ("a $ and a $", r"a \$ and a \$"),
        ("$5 or $10", r"\$5 or \$10"),
        ("$5-$10", r"\$5-\$10"),
        (r"\$x\$ and $y$", r"\$x\$ and $y$"),
        ("$x$ for $5", r"$x$ for \$5"),
    ],
)
def test_only_what_is_written_as_a_formula_is_one(text, drawn):
    assert with_formulas(text) == drawn


def test_a_broken_formula_is_text_and_a_keys_value_always_is():
    with pytest.warns(UserWarning, match="drawn as text"):
        figure = plots.sweep(rates("a$b$c", "bd"), title=r"$\bad$", labels={"bd": "$B$"})
    assert not is_math_text(figure.get_suptitle())
    assert [is_math_text(t.get_text()) for t in figure.legends[0].get_texts()] == [False, True]


@given(st.lists(st.sampled_from([*"$$$\\ \n_^{}x1%#", r"\frac", r"\alpha"])).map("".join))
def test_any_text_can_be_wrapped_and_drawn(text):
    font, figure = FontProperties(size=10), Figure((1, 1))
    with warnings.catch_warnings(action="ignore"):
        label = wrapped(with_formulas(text), font, 0.3)
    plain = wrapped(literal(text), font, 0.3)
    assert inches(plain, font) <= 0.3 + inches(" " * text.count(" "), font)
    assert not any(map(is_math_text, plain.split("\n")))
    for each in (label, plain):
        figure.text(0, 0, each)
    figure.savefig(io.BytesIO(), format="svg")


def test_a_point_without_errors_is_a_bound_off_its_curve():
    link = flowgraphs.load("downlink", SMALL | {"link.power_allocation": "equal"})
    rows = flowgraphs.sweep(link, {"link.snr_db": [0, 60]}, ber=True, draws=2, workers=1)
    figure = plots.sweep(rows)
    bound, curve = figure.axes[0].lines
    np.testing.assert_allclose(curve.get_ydata(), [rows[0]["ber"], np.nan])
    exact = 1 - 0.025 ** (1 / rows[1]["bits"])
    np.testing.assert_allclose(bound.get_ydata(), [np.nan, exact])
    assert figure.axes[0].get_ylim()[0] < exact
    assert figure.legends[0].get_texts()[-1].get_text() == "No errors: upper bound"
    assert json.loads(json.dumps(rows)) == rows == pickle.loads(pickle.dumps(rows))


def test_rows_of_several_sweeps_are_told_apart_or_refused():
    ours, theirs = rates("a"), [row | {"sum_rate": 1.0} for row in rates("a")]
    with pytest.raises(ValueError, match="2 different rows fall on one curve"):
        plots.sweep(ours + theirs)
    figure = plots.sweep([row | {"curve": "ours"} for row in ours] + theirs)
    assert [list(line.get_ydata()) for line in figure.axes[0].lines] == [[15, 20, 25], [1, 1, 1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "link.snr"}, "did you mean link.snr_db"),
        ({"y": "ber"}, "no point of this sweep has a ber"),
        ({"y": "sumrate"}, "did you mean sum_rate"),
        ({"labels": {"hybrd": "H"}}, "did you mean hybd"),
        ({"width": float("nan")}, "width should be"),
    ],
)
def test_bad_arguments_name_what_would_work(options, message):
    with pytest.raises(ValueError, match=message):
        plots.sweep(rates("hybd", "bd"), **options)


def test_a_planar_beam_peaks_at_both_its_angles():
    rows, columns, azimuth, elevation = 8, 16, np.radians(30), np.radians(-21)
    row, column = np.divmod(np.arange(rows * columns), columns)
    phases = np.pi * (column * np.sin(azimuth) * np.cos(elevation) + row * np.sin(elevation))
    one = np.ones((1, 1, 1))
    design = mimo.Design(np.exp(1j * phases)[:, None], one[0], one, one)
    (image,) = plots.beams(design, bs_antennas=(rows, columns)).axes[0].images
    gains, (left, right, bottom, top) = image.get_array(), image.get_extent()
    up, across = (np.array(np.unravel_index(gains.argmax(), gains.shape)) + 0.5) / gains.shape
    assert image.origin == "lower"
    assert (left + across * (right - left), bottom + up * (top - bottom)) == pytest.approx(
        (30, -21)
    )
    assert gains.max() == pytest.approx(10 * np.log10(rows * columns))
    with pytest.raises(ValueError, match="is 64 antennas, but this design is for 128"):
        plots.beams(design, bs_antennas=(8, 8))


@needs_poppler
def test_a_result_draws_itself_even_after_pickling(tmp_path):
    keys = SMALL | {"link.bs_antennas": [4, 4], "run.frames": 2}
    result = pickle.loads(pickle.dumps(flowgraphs.load("downlink", keys).run()))
    figure = plots.run(result)
    maps = [axes for axes in figure.axes if axes.images and axes.get_xlabel() == "Azimuth (°)"]
    assert [axes.get_title() for axes in maps] == ["User 0", "User 1"]
    assert f"{result.sum_rate_measured:.1f} bit/s/Hz" in figure.get_suptitle()
    figure.savefig(tmp_path / "run.pdf")
    assert_truetype(tmp_path / "run.pdf")


def test_a_formula_that_is_wider_than_the_figure_is_shrunk_to_fit():
    rows = flowgraphs.sweep(flowgraphs.load("downlink", SMALL), {"link.snr_db": [0, 5]}, draws=2)
    title = "$" + " + ".join(rf"\log_2 x_{{{n}}}" for n in range(14)) + "$"
    figure = plots.sweep(rows, title=title, width="column")
    figure.draw_without_rendering()
    box = figure._suptitle.get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width
