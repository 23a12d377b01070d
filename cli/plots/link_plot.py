"""The picture of a run: constellations, beam patterns, the channel, and an OFDM link's band."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from ...blocks.roles import Cast, Role
from ...flowgraphs import Flowgraph, Result
from ...mimo.arrays import ArraySize
from ...phy.modulation import constellation
from .beacon_plot import draw_beacon
from .beam_plot import MOST_USERS, Beams, bs_beams, draw_lanes, draw_maps, user_colour
from .lettering import literal
from .sheet import drawing

_RANGE_DB = 40
_USERS_ACROSS = 8

# A part of the picture, as wide as the whole: its height in inches, and what draws it.
_Row = tuple[float, Callable[[SubFigure], None]]


def check(flowgraph: Flowgraph) -> None:
    """Refuse a flowgraph that would leave nothing to draw."""
    on_air = "air" in flowgraph.settings.model_fields_set
    if not on_air and Cast(flowgraph.graph()).first(Role.SINK) is None:
        raise ValueError(
            "--plot needs a rate_sink in the flowgraph; `hybd inspect` draws recordings"
        )


def draw(result: Result) -> Figure:
    """The last epoch of a run."""
    heading, names, arrays = result._origin
    found = {role: result.report.results.get(name) or {} for role, name in names.items()}
    if Role.RADIO in found and "beacon" in found[Role.RADIO]:
        return draw_beacon(result, found[Role.RADIO]["beacon"], found.get(Role.SINK))
    if not (seen := found.get(Role.SINK)):
        raise ValueError("this run has nothing to draw, as its flowgraph has no rate_sink")
    rows: list[_Row] = []
    users = len(result.users)
    cell = "scheduling" in result.more and result.jain_index is not None
    served = np.flatnonzero(seen["active"].reshape(users, -1).any(axis=1)).tolist()
    shown = (served if cell and served else list(range(users)))[:MOST_USERS]
    down = math.ceil(len(shown) / _USERS_ACROSS)
    rows.append((2.1 * down, partial(_constellations, seen=seen, users=users, shown=shown)))
    # On impaired hardware the controller only has its beliefs, and an assessor has the truth.
    design = found.get(Role.ASSESSOR, found.get(Role.CONTROLLER))
    if design and arrays:
        rows += _design_rows(design, arrays, shown, "band" in seen)
    if "band" in seen:
        radiated = found.get(Role.MEDIUM, {}).get("radiated")
        rows.append((2.8, partial(_band, radiated=radiated, band=seen["band"], shown=shown)))
    if cell:
        rows.append((2.8, partial(_shares, result=result)))

    title = heading or "The link"
    if result.bler is not None:
        title += f": goodput {result.goodput:.1f} bit/s/Hz, BLER {result.bler:.2g}"
    elif result.sum_rate_measured is not None:
        title += f": {result.sum_rate_measured:.1f} bit/s/Hz measured"
    heights = [height for height, _ in rows]
    with drawing(14, sum(heights) + 0.2) as sheet:
        parts = sheet.subfigures(len(rows), 1, squeeze=False, height_ratios=heights)[:, 0]
        for part, (_, draw_row) in zip(parts, rows, strict=True):
            draw_row(part)
        sheet.entitle(literal(title), fontweight="bold")
    return sheet


def _design_rows(
    design: dict[str, Any],
    arrays: Sequence[tuple[ArraySize, str]],
    shown: list[int],
    wideband: bool,
) -> list[_Row]:
    """A row of maps for each planar array. Linear arrays' lanes share a row with the channel."""
    combiners = design["rf_combiners"] @ design["baseband_combiners"]
    users = len(combiners)
    precoders = bs_beams(design["rf_precoder"], design["baseband_precoder"], users)
    sides = [
        Beams("BS beams, $FB$", *arrays[0], precoders),
        Beams("MS beams, $WM$", *arrays[1], combiners),
    ]
    linear = [side for side in sides if not side.is_planar]

    def titled(part: SubFigure) -> SubFigure:
        if wideband:
            part.suptitle("In the middle subband", fontsize=10)
        return part

    def maps(side: Beams, part: SubFigure) -> None:
        draw_maps(titled(part), side, shown, _USERS_ACROSS)

    def channel(part: SubFigure) -> None:
        titled(part)
        if not linear:  # so that the two matrices stand together
            part = part.subfigures(1, 3, squeeze=False, width_ratios=[1, 2.2, 1])[0, 1]
        shares = [*[1.7, 0.9][: len(linear)], 1, 1]
        *lanes, before, after = part.subplots(1, len(shares), width_ratios=shares)
        for axes, side in zip(lanes, linear, strict=True):
            draw_lanes(axes, side, shown)
        for axes in lanes[1:]:
            axes.set_ylabel("")
        _matrix(before, design["equivalent_channel"], users, "chain")
        image = _matrix(after, design["stream_channel"], users, "stream")
        before.set_title("Equivalent channel, $W^H H F$", fontsize=10)
        after.set_title("After baseband, $M^H W^H H F B$", fontsize=10)
        part.colorbar(image, ax=after, label="dB below the peak", shrink=0.7)

    height = 0.6 + 0.2 * wideband + 1.7 * math.ceil(len(shown) / _USERS_ACROSS)
    planar = [side for side in sides if side.is_planar]
    return [*((height, partial(maps, side)) for side in planar), (3.3, channel)]


def _band(
    part: SubFigure, radiated: dict[str, Any] | None, band: dict[str, Any], shown: list[int]
) -> None:
    spectrum, sinr = part.subplots(1, 2, width_ratios=[1, 1.6])
    _spectrum(spectrum, radiated)
    _sinr(sinr, band, shown)


def _shares(part: SubFigure, result: Result) -> None:
    """What each user got over the whole run, and the distribution of that."""
    key, name = ("sum_rate_measured", "rate") if result.goodput is None else ("goodput", "goodput")
    rates = [user[key] for user in result.users]
    bars, cdf = part.subplots(1, 2, width_ratios=[3, 2])
    bars.bar(range(len(rates)), rates, color=[user_colour(user) for user in range(len(rates))])
    bars.set(xlabel="user", ylabel="bit/s/Hz")
    bars.locator_params("x", integer=True)
    bars.set_title(f"Each user's {name} over the whole run", fontsize=10)
    cdf.ecdf(rates)
    fifth = result.rate_5th_percentile
    cdf.axvline(fifth, color="k", ls=":", lw=1, label=f"5th percentile, {fifth:.2f}")
    cdf.set(xlabel=f"{name}, bit/s/Hz", ylabel="share of the users", xlim=(0, 1.05 * max(rates)))
    cdf.set_title(f"CDF; Jain's index is {result.jain_index:.3f}", fontsize=10)
    cdf.legend(loc="lower right", fontsize=9)


def _constellations(part: SubFigure, seen: dict[str, Any], users: int, shown: list[int]) -> None:
    across = min(len(shown), _USERS_ACROSS)
    axes = part.subplots(math.ceil(len(shown) / across), across, squeeze=False).ravel()
    symbols, bits, active = (
        np.split(seen[key], users, axis=-1) for key in ("symbols", "bits", "active")
    )
    for ax in axes[len(shown) :]:
        ax.set_visible(False)
    for user, ax in zip(shown, axes, strict=False):
        points = symbols[user][:, active[user]].ravel()
        ax.plot(points.real, points.imag, ".", color=user_colour(user), ms=2.5, alpha=0.5, mew=0)
        for order in set(bits[user].tolist()) - {0}:
            ideal = constellation(order)
            ax.plot(ideal.real, ideal.imag, "k+", ms=4 if order <= 4 else 1.5, mew=0.7)
        reach = max(1.7, float(np.quantile(np.abs(points.real), 0.98))) if points.size else 1.7
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xticks=[], yticks=[])
        ax.set_title(f"User {user}{'' if points.size else ', off'}", fontsize=10)
    if len(shown) < users:
        part.supxlabel(f"{len(shown)} of the {users} users, in the last epoch", fontsize=9)


def _spectrum(ax: Any, radiated: dict[str, Any] | None) -> None:
    title = "Spectrum at the BS's antennas"
    if radiated is None:
        ax.text(0.5, 0.5, "A fused run has no samples there.", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    else:
        ax.plot(radiated["offsets_hz"] / 1e6, radiated["density_db"], color="#222222", lw=1)
        ax.set(xlabel="offset from the carrier, MHz", ylabel="dB over the mean in the band")
        ax.margins(x=0)
        ax.grid(color="#e4e4e4")
        title += f", PAPR {radiated['papr_db']:.1f} dB"
        title += "" if radiated["aclr_db"] is None else f", ACLR {radiated['aclr_db']:.1f} dB"
    ax.set_title(title, fontsize=10)


def _sinr(ax: Any, band: dict[str, Any], shown: list[int]) -> None:
    for user in shown:
        levels = band["sinr_db"][:, user]
        ax.plot(band["offsets_hz"] / 1e6, levels, ".-", color=user_colour(user), lw=1, ms=2)
    ax.set(xlabel="offset from the carrier, MHz", ylabel="dB")
    ax.margins(x=0.005)
    ax.grid(color="#e4e4e4")
    ax.set_title(
        "Each user's measured SINR in the last epoch, where it has a stream on", fontsize=10
    )


def _matrix(ax: Any, matrix: Any, users: int, unit: str) -> Any:
    size = np.abs(matrix)
    decibels = 20 * np.log10(np.maximum(size / (size.max() or 1), 1e-9))
    image = ax.imshow(decibels, vmin=-_RANGE_DB, vmax=0, cmap="magma", interpolation="nearest")
    height, width = len(matrix) / users, matrix.shape[1] / users
    for user in range(users if height == width else 0):  # or the columns are no one user's
        corner = (user * width - 0.5, user * height - 0.5)
        ax.add_patch(Rectangle(corner, width, height, fill=False, ec="white", lw=0.6))
    ax.set(xlabel=f"BS {unit}", ylabel=f"MS {unit}", xticks=[], yticks=[])
    return image
