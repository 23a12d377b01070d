"""The picture of a run on the air: where the beacon is, and its symbols."""

from matplotlib.figure import Figure

from ..blocks.radio.tracker import PATTERN_DEG
from ..blocks.roles import Cast, Role
from ..flowgraphs import FlowgraphRun, Result


def draw(result: Result, run: FlowgraphRun) -> Figure:
    """The last good sweep, and the last symbols if there are any."""
    results = result.report.results
    beacon = (results[Cast(run.graph).first(Role.RADIO).name] or {}).get("beacon", {})
    if "pattern" not in beacon:
        raise ValueError("--plot has nothing to draw, since no sweep was made")
    figure = Figure(figsize=(11, 4), layout="constrained")
    figure.suptitle(run.heading(), fontweight="bold", parse_math=False, wrap=True)
    widths = [2.2, 1] if run.sink and result.bits else [1]
    direction, *others = figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0]
    direction.plot(PATTERN_DEG, 100 * beacon["pattern"])
    direction.axvline(beacon["arrival_deg"], color="C1", linestyle="--")
    direction.set(xlim=(-90, 90), ylim=(0, 103), xticks=range(-90, 91, 30))
    direction.set(xlabel="angle from broadside, °", ylabel="channel explained by a plane wave, %")
    calibration = f"{'with' if beacon['calibrated'] else 'without'} calibration"
    direction.set_title(f"The beacon is at {beacon['arrival_deg']:z.1f}°, {calibration}")
    direction.grid(alpha=0.3)
    for ax in others:
        points = results[str(run.sink)]["symbols"].ravel()
        ax.plot(points.real, points.imag, ".", ms=3, alpha=0.6, mew=0)
        ax.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect="equal", xticks=[], yticks=[])
        ax.set_title(f"SINR {result.sinr_db:.1f} dB, BER {result.ber:.2g}")
    return figure
