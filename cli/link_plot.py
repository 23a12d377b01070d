"""The picture of a run: constellations, beam patterns, the channel, and an OFDM link's band."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from ..blocks.roles import Cast, Role
from ..flowgraphs import Flowgraph, FlowgraphRun, Result
from ..mimo.arrays import ArraySize, beam_pattern
from ..phy.modulation import constellation

_MOST_USERS = 16
_RANGE_DB = 40


def check(flowgraph: Flowgraph) -> None:
    """Refuse a flowgraph that would leave nothing to draw."""
    if Cast(flowgraph.graph()).first(Role.SINK) is None:
        raise ValueError(
            "--plot needs a rate_sink in the flowgraph; `hybd inspect` draws recordings"
        )


def draw(result: Result, run: FlowgraphRun) -> Figure:
    """The last epoch of a run."""
    results, cast = result.report.results, Cast(run.graph)
    controller = cast.first(Role.CONTROLLER)
    # On impaired hardware the controller only has its beliefs, and an assessor has the truth.
    witness = cast.first(Role.ASSESSOR) or controller
    design = results.get(witness.name) if controller else None
    seen, medium = results[cast.first(Role.SINK).name], cast.first(Role.MEDIUM)
    cell = "scheduling" in result.more and result.jain_index is not None
    served = np.flatnonzero(seen["active"].reshape(len(result.users), -1).any(axis=1)).tolist()
    shown = (served if cell and served else list(range(len(result.users))))[:_MOST_USERS]
    heights = [
        2.1 * math.ceil(len(shown) / 8),
        *([3.3] if design else []),
        *([2.8] if "band" in seen else []),
    ]
    heights += [2.8] * cell
    figure = Figure(figsize=(14, sum(heights) + 0.4), layout="constrained")
    rate = (
        ""
        if result.sum_rate_measured is None
        else f": {result.sum_rate_measured:.1f} bit/s/Hz measured"
    )
    if result.bler is not None:
        rate = f": goodput {result.goodput:.1f} bit/s/Hz, BLER {result.bler:.2g}"
    title = (run.heading() or "The link") + rate
    figure.suptitle(title, fontweight="bold", parse_math=False, wrap=True)
    parts = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    _constellations(parts[0], seen, len(result.users), shown)
    if design:
        bs, ms, before, after = parts[1].subplots(1, 4, width_ratios=[1.7, 0.9, 1, 1])
        precoder = design["rf_precoder"] @ design["baseband_precoder"]
        precoders = np.stack(np.split(precoder, len(result.users), axis=1))
        combiners = design["rf_combiners"] @ design["baseband_combiners"]
        _beams(bs, "BS beams, F·B", controller.bs_antennas, precoders[shown], shown)
        _beams(ms, "MS beams, W·M", controller.ms_antennas, combiners[shown], shown)
        bs.set_ylabel("user; each lane spans 20 dB")
        _matrix(before, design["equivalent_channel"], len(result.users), "chain")
        image = _matrix(after, design["stream_channel"], len(result.users), "stream")
        before.set_title("Equivalent channel, $W^H H F$", fontsize=10)
        after.set_title("After BD, $M^H W^H H F B$", fontsize=10)
        parts[1].colorbar(image, ax=after, label="dB below the peak", shrink=0.7)
    if "band" in seen:
        spectrum, sinr = parts[2 if design else 1].subplots(1, 2, width_ratios=[1, 1.6])
        _spectrum(spectrum, ((medium and results.get(medium.name)) or {}).get("radiated"))
        _sinr(sinr, seen["band"], shown)
        if design:
            parts[1].suptitle("In the middle subband", fontsize=10)
    if cell:
        _shares(parts[-1], result)
    return figure


def _shares(part: SubFigure, result: Result) -> None:
    """What each user got over the whole run, and the distribution of that."""
    key, name = ("sum_rate_measured", "rate") if result.goodput is None else ("goodput", "goodput")
    rates = [user[key] for user in result.users]
    bars, cdf = part.subplots(1, 2, width_ratios=[3, 2])
    bars.bar(range(len(rates)), rates, color=[_colour(user) for user in range(len(rates))])
    bars.set(xlabel="user", ylabel="bit/s/Hz")
    bars.locator_params("x", integer=True)
    bars.set_title(f"Each user's {name} over the whole run", fontsize=10)
    cdf.ecdf(rates)
    fifth = result.rate_5th_percentile
    cdf.axvline(fifth, color="k", ls=":", lw=1, label=f"5th percentile, {fifth:.2f}")
    cdf.set(xlabel=f"{name}, bit/s/Hz", ylabel="share of the users", xlim=(0, 1.05 * max(rates)))
    cdf.set_title(f"CDF; Jain's index is {result.jain_index:.3f}", fontsize=10)
    cdf.legend(loc="lower right", fontsize=9)


def _colour(user: int) -> Any:
    return colormaps["tab20"](2 * user % 20 + user // 10 % 2)


def _constellations(part: SubFigure, seen: dict[str, Any], users: int, shown: list[int]) -> None:
    axes = part.subplots(math.ceil(len(shown) / 8), min(len(shown), 8), squeeze=False).ravel()
    symbols, bits, active = (
        np.split(seen[key], users, axis=-1) for key in ("symbols", "bits", "active")
    )
    for ax in axes[len(shown) :]:
        ax.set_visible(False)
    for user, ax in zip(shown, axes, strict=False):
        points = symbols[user][:, active[user]].ravel()
        ax.plot(points.real, points.imag, ".", color=_colour(user), ms=2.5, alpha=0.5, mew=0)
        for order in set(bits[user].tolist()) - {0}:
            ideal = constellation(order)
            ax.plot(ideal.real, ideal.imag, "k+", ms=4 if order <= 4 else 1.5, mew=0.7)
        reach = max(1.7, float(np.quantile(np.abs(points.real), 0.98))) if points.size else 1.7
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xticks=[], yticks=[])
        ax.set_title(f"user {user}{'' if points.size else ', off'}", fontsize=10)
    if len(shown) < users:
        part.supxlabel(f"{len(shown)} of the {users} users, in the last epoch", fontsize=9)


def _beams(ax: Any, title: str, size: ArraySize, weights: Any, users: list[int]) -> None:
    """A lane for each user: its gain towards each azimuth, over all its streams."""
    degrees = np.linspace(-90, 90, 1441)
    gains = [
        beam_pattern(size, own, np.radians(degrees)).sum(axis=-1) / (np.vdot(own, own).real or 1)
        for own in weights
    ]
    decibels = 10 * np.log10(np.maximum(gains, 1e-9))
    peak = max(decibels.max(), 0.0)
    for lane, height in enumerate(np.clip(1 + (decibels - peak) / 20, 0, 1)):
        floor, user = lane + 0.5, users[lane]
        ax.fill_between(degrees, floor, floor - 0.95 * height, color=_colour(user), lw=0.4)
    ax.set(xlim=(-90, 90), xticks=range(-90, 91, 30), xlabel="azimuth, degrees")
    ax.set(ylim=(len(weights) - 0.5, -0.5), yticks=range(len(weights)), yticklabels=users)
    ax.set_title(f"{title}, peak {peak:.0f} dB", fontsize=10)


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
        ax.plot(band["offsets_hz"] / 1e6, levels, ".-", color=_colour(user), lw=1, ms=2)
    ax.set(xlabel="offset from the carrier, MHz", ylabel="dB")
    ax.margins(x=0.005)
    ax.grid(color="#e4e4e4")
    ax.set_title("Each user's measured SINR over frequency, where it has a stream on", fontsize=10)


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
