"""Pictures from Python. Each call returns a Matplotlib figure, to change further and to save.

Its ``savefig`` embeds TrueType fonts, and a notebook shows it. A ``width`` makes it for print:
``"column"``, ``"page"`` or a number of inches. Titles and labels may hold ``$mathematics$``.
"""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from ...flowgraphs import Result, notebook
from ...flowgraphs.sweeps.definitions import read_definition
from ...mimo import Design
from ...mimo.arrays import ArraySize, antenna_count
from ..pictures import print_width
from . import beam_plot, link_plot, sweep_plot
from .lettering import with_formulas
from .sheet import drawing

__all__ = ["beams", "figure", "run", "sweep"]


def sweep(
    rows: Sequence[Mapping[str, Any]],
    *,
    x: str | None = None,
    y: str | None = None,
    title: str = "",
    labels: Mapping[str, str] | None = None,
    width: str | float | None = None,
) -> Figure:
    """Draw a sweep's rows as curves with their 95% intervals, as ``hybd sweep --plot`` does.

    Args:
        rows: From :func:`hybd.flowgraphs.sweep`, or from a JSON file of ``hybd sweep --out``.
        x: The swept key on the horizontal axis. By default it is the first that has numbers.
        y: The column to draw. By default it is the one that the command draws.
        title: The words above the picture.
        labels: Other words for entries of the legend, and for the axes by their key or column,
            as in ``{"hybd": "Hy-BD", "link.snr_db": "$P/σ^2$ (dB)"}``.
        width: ``"column"``, ``"page"`` or inches, for print.
    """
    return sweep_plot.draw_sweep(rows, x, y, title, labels or {}, print_width(width))


def figure(
    source: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    draws: int | None = None,
    title: str | None = None,
    width: str | float | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    journal: str | os.PathLike[str] | None = None,
) -> Figure:
    """Compute and draw a bundled figure, or the one in a TOML file, as ``hybd figure`` does.

    Args:
        source: A name that ``hybd figure`` lists, or a file.
        overrides: Values for dotted keys, which hold for the whole figure.
        draws: Channels for each point, in place of the figure's own number.
        title: Words in place of the figure's own title. With ``""`` it has none.
        width: ``"column"``, ``"page"`` or inches, for print.
        workers: Local processes; by default, one for each core.
        cluster: The address of a Dask scheduler, whose workers are used instead.
        journal: A file that keeps the numbers, so that a second call only draws them.
    """
    inches, overrides = print_width(width), overrides or {}
    definition = read_definition(os.fspath(source))
    plan = definition.plan(overrides, draws)
    with notebook.progress_bar("batches") as update:
        rows = plan.run(workers=workers, cluster=cluster, journal=journal, progress=update)
    return sweep_plot.draw_figure(definition, rows, overrides, title, inches)


def run(result: Result) -> Figure:
    """Draw a run's last constellations, beams and channel, as ``hybd run --plot`` does."""
    return link_plot.draw(result)


def beams(
    design: Design,
    *,
    bs_antennas: ArraySize | None = None,
    ms_antennas: ArraySize | None = None,
    polarization: str = "single",
    title: str = "",
    width: str | float | None = None,
) -> Figure:
    """Draw each user's beam at the BS or at its MS, for up to 16 users.

    A linear array's beams are drawn over azimuth, and a planar array's over both angles.

    Args:
        design: The weights for one channel, at one frequency.
        bs_antennas: The BS's array, a number or ``(rows, columns)``, to draw the gain of F·B.
        ms_antennas: An MS's array, to draw the gain of W·M instead.
        polarization: ``"dual"`` if each two antennas of a row are a crossed pair, as with
            ``channel.polarization``. The gain is then that of both polarizations together.
        title: The words above the picture.
        width: ``"column"``, ``"page"`` or inches, for print.
    """
    inches = print_width(width)
    rf, baseband, combiners, receivers = design.matrices
    if baseband.ndim != 2:
        raise ValueError(
            f"this design has the leading axes {baseband.shape[:-2]}; pick one channel with "
            "design[0], and one frequency of a wideband design with design.at(0)"
        )
    if bs_antennas is not None and ms_antennas is None:
        side, size, weights = "BS", bs_antennas, beam_plot.bs_beams(rf, baseband, len(combiners))
    elif ms_antennas is not None and bs_antennas is None:
        side, size, weights = "MS", ms_antennas, combiners @ receivers
    else:
        raise ValueError("give either bs_antennas or ms_antennas, such as bs_antennas=(16, 16)")
    if antenna_count(size) != weights.shape[1]:
        raise ValueError(
            f"{side.lower()}_antennas = {size} is {antenna_count(size)} antennas, but this design "
            f"is for {weights.shape[1]}"
        )
    shown = range(min(len(weights), beam_plot.MOST_USERS))
    drawn = beam_plot.Beams(f"Gain at the {side}", size, polarization, weights)
    planar, wide = drawn.is_planar, inches or 8.0
    across = min(len(shown), 2 if wide < 5 else 4)
    if planar:
        wide = inches or 1.5 + 2 * across
        height = 0.45 + math.ceil(len(shown) / across) * ((wide - 1.2) / across + 0.2)
    else:
        height = (1.6 + 0.1 * len(shown)) * (1 if inches else 1.5)
    with drawing(wide, height, printed=bool(inches)) as sheet:
        if planar:
            beam_plot.draw_maps(sheet, drawn, shown, across)
        else:
            beam_plot.draw_lanes(sheet.subplots(), drawn, shown)
        if len(shown) < len(weights):
            sheet.supxlabel(f"The first {len(shown)} of {len(weights)} users", fontsize="medium")
        sheet.entitle(with_formulas(title))
    return sheet
