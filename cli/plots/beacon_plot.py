"""The picture of a run on the air: where the beacon is, and its symbols."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...blocks.radio.tracker import PATTERN_DEG
from ...flowgraphs import Result
from .lettering import literal
from .sheet import drawing


def draw_beacon(result: Result, beacon: dict[str, Any], seen: dict[str, Any] | None) -> Figure:
    """The last good sweep, and the last symbols that the sink has ``seen``, if any."""
    if "pattern" not in beacon:
        raise ValueError("this run has nothing to draw, since no sweep was made")
    widths = [2.2, 1] if seen and result.bits else [1]
    with drawing(11, 3.8) as sheet:
        direction, *others = sheet.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0]
        _direction(direction, beacon)
        if seen and others:
            _symbols(others[0], seen["symbols"].ravel(), result)
        sheet.entitle(literal(result._origin.heading), fontweight="bold")
    return sheet


def _direction(direction: Axes, beacon: dict[str, Any]) -> None:
    direction.plot(PATTERN_DEG, 100 * beacon["pattern"])
    direction.axvline(beacon["arrival_deg"], color="C1", linestyle="--")
    direction.set(xlim=(-90, 90), ylim=(0, 103), xticks=range(-90, 91, 30))
    direction.set(xlabel="angle from broadside, °", ylabel="channel explained by a plane wave, %")
    calibration = f"{'with' if beacon['calibrated'] else 'without'} calibration"
    title = f"The beacon is at {beacon['arrival_deg']:z.1f}°, {calibration}"
    if beacon.get("phases_reversed"):
        title += "\nThe phases were reversed, so the angle may be mirrored"
    direction.set_title(title)
    direction.grid(alpha=0.3)


def _symbols(ax: Axes, points: Any, result: Result) -> None:
    ax.plot(points.real, points.imag, ".", ms=3, alpha=0.6, mew=0)
    ax.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect="equal", xticks=[], yticks=[])
    ax.set_title(f"SINR {result.sinr_db:.1f} dB, BER {result.ber:.2g}")
