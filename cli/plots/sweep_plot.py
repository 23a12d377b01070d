"""Which curve each row of a sweep or of a figure belongs to, and the words on their picture."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...flowgraphs.link.plan import all_measures
from ...flowgraphs.sweeps import columns
from ...flowgraphs.sweeps.definitions import Definition
from ...flowgraphs.sweeps.rows import default_column, filled, swept_keys
from ...runtime.authoring.validation import suggest
from .curves import Point, Row, draw_curves, is_number
from .lettering import literal, with_formulas

_AXIS_LABELS = {
    "link.snr_db": "SNR (dB)",
    "link.streams": r"Streams per user, $N_\mathrm{S}$",
    "link.users": "Users, $K$",
    "link.bs_antennas": r"BS antennas, $N_\mathrm{BS}$",
    "link.ms_antennas": r"MS antennas, $N_\mathrm{MS}$",
    "link.bs_chains": r"BS chains, $M_\mathrm{BS}$",
    "link.ms_chains": r"MS chains, $M_\mathrm{MS}$",
    "link.scheme": "Scheme",
    "link.estimation_error_db": "Channel estimation error (dB)",
    "ofdm.resource_blocks": "Resource blocks",
    "channel.model": "Channel",
    "channel.delay_spread_ns": "Delay spread (ns)",
    "channel.speed_kmh": "Speed (km/h)",
    "hardware.phase_bits": "Phase-shifter bits",
    "hardware.ms.chains.converter_bits": "ADC bits",
    "hardware.bs.chains.converter_bits": "DAC bits",
}


def draw_sweep(
    sweep: Sequence[Row],
    x: str | None,
    y: str | None,
    title: str,
    labels: Mapping[str, str],
    width: float | None,
) -> Figure:
    """Column ``y`` against the key ``x``. The next key sets the colour, and the rest the dashes."""
    rows, keys = filled(sweep), swept_keys(sweep)
    if not keys:
        raise ValueError("there is nothing to draw: no row has a swept key, such as link.snr_db")
    varied = [key for key in keys if len({str(row[key]) for row in rows}) > 1] or keys
    numeric = [key for key in varied if all(is_number(row[key]) for row in rows)]
    x, y = x or (numeric or varied)[0], y or default_column(sweep)
    if x not in keys:
        raise ValueError(f"x = {x!r} is not a key of this sweep{suggest(x, keys)}")
    columns.check_present(rows, y)
    others = [key for key in varied if key not in (x, "panel")]
    others.sort(key=lambda key: (key != "curve", key != "link.scheme", key == "case"))
    known = {x, y}

    def words(name: str, default: str) -> str:
        known.add(name)
        return with_formulas(labels[name]) if name in labels else default

    def entry(row: Row, keys: Sequence[str]) -> str:
        names = (
            row[key] if isinstance(row[key], str) else f"{key.split('.')[-1]} = {row[key]}"
            for key in keys
            if row.get(key) is not None
        )
        return ", ".join(words(name, literal(name)) for name in names)

    def place(value: Any) -> Any:
        return value if is_number(value) else words(str(value), literal(str(value)))

    points = [
        Point(place(row[x]), row, *(entry(row, own) for own in (others[:1], others[1:], ["panel"])))
        for row in rows
    ]
    for name in labels.keys() - known:
        raise ValueError(f"labels has {name!r}, which is not in this picture{suggest(name, known)}")
    _check_distinct(points, x, y)
    x_label, y_label = words(x, _axis_label(x)), words(y, _axis_label(y))
    return draw_curves(points, x, y, x_label, y_label, with_formulas(title), width)


def draw_figure(
    definition: Definition,
    rows: Sequence[Row],
    overrides: Mapping[str, Any],
    title: str | None,
    width: float | None,
) -> Figure:
    """The picture of a figure's file. Without a ``title`` it has the file's."""
    contents = definition.contents
    x, y = contents.x, contents.y or columns.leading(rows, contents.ber)
    y_label = _axis_label(y)
    points = [
        Point(
            row[x] if is_number(row[x]) else literal(str(row[x])),
            row,
            *(with_formulas(row[kind]) for kind in ("curve", "case", "panel")),
        )
        for row in rows
    ]
    if contents.x_scale != 1:
        points = [replace(point, x=point.x * contents.x_scale) for point in points]
    if contents.relative_to is not None:
        whole = with_formulas(contents.relative_to)
        points, y = _as_shares(points, y, whole), "share"
        y_label = f"{y_label.partition(' (')[0]} (% of {whole})"
    if title is None and contents.title and overrides:
        # The file's title tells of the file's keys, so those that were changed are named below it.
        changed = ", ".join(f"{key} = {value}" for key, value in overrides.items())
        title = f"{with_formulas(contents.title)}\nbut with {literal(changed)}"
    else:
        title = with_formulas(contents.title if title is None else title)
    x_label = with_formulas(contents.x_label) or _axis_label(x)
    y_label = with_formulas(contents.y_label) or y_label
    return draw_curves(points, x, y, x_label, y_label, title, width)


def _axis_label(key: str) -> str:
    """The words for a swept key or a column."""
    measure = all_measures().get(key)
    return (measure.axis or measure.title) if measure else _AXIS_LABELS.get(key, literal(key))


def _as_shares(points: Sequence[Point], y: str, curve: str) -> list[Point]:
    """Each point with its ``share`` of that curve's ``y``, in percent."""
    whole = {(p.panel, p.case, p.x): p.row[y] or np.nan for p in points if p.curve == curve}
    return [
        replace(p, row={"share": 100 * (p.row[y] or 0) / whole[p.panel, p.case, p.x]})
        for p in points
    ]


def _check_distinct(points: Sequence[Point], x: str, y: str) -> None:
    """Refuse rows of several sweeps that would be joined into one curve."""
    distinct = {((p.panel, p.curve, p.case, p.x), p.row[y]) for p in points}
    (*_, value), count = Counter(place for place, _ in distinct).most_common(1)[0]
    if count > 1:
        raise ValueError(
            f"{count} different rows fall on one curve at {x} = {value}; give each its own label, "
            'or tell them apart, as in [row | {"curve": "mine"} for row in rows]'
        )
