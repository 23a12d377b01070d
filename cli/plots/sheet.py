"""The Matplotlib figure on which everything is drawn, and its styles for screen and print."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from ...formats.outputs import Output
from .lettering import inches, wrapped

_SCREEN_DPI = 130
_ALWAYS: dict[Any, Any] = {
    "text.parse_math": True,
    "text.usetex": False,
    "text.hinting": "no_hinting",  # so that text is as wide at every resolution
    "savefig.bbox": "standard",  # "tight" would change the width
    "savefig.dpi": _SCREEN_DPI,
}
# Matplotlib's default, Type 3, is refused by IEEE's check. Type 42 is TrueType.
_TRUETYPE: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "pdf.use14corefonts": False}
_PRINT: dict[Any, Any] = {
    # STIX matches Times and comes with Matplotlib, so a figure is the same on every machine.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 9,
    "legend.fontsize": 8,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "savefig.dpi": 600,
}


class Sheet(Figure):
    """A figure that is saved with TrueType fonts, and shows itself in a notebook without pyplot."""

    def __init__(self, width: float, height: float, style: dict[Any, Any]) -> None:
        super().__init__((width, height), layout="constrained")
        FigureCanvasAgg(self)
        self._style = style

    def draw(self, renderer: RendererBase) -> None:
        with matplotlib.rc_context(self._style):
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        """As Matplotlib's, but a file appears under its name only when it is whole."""
        if isinstance(fname, str | os.PathLike):
            path = os.fsdecode(fname)
            if not (kind := options.pop("format", None) or os.path.splitext(path)[1][1:]):
                kind = self.canvas.get_default_filetype()
                path = f"{path.rstrip('.')}.{kind}"
            # Given a real file, Pillow's JPEG encoder takes a short write for a whole one.
            self.savefig(image := io.BytesIO(), format=kind, **options)
            with Output(path) as file:
                file.write(image.getbuffer())
            return
        # PdfPages embeds its fonts when it closes, by the setting then, and the two must agree.
        fonts = {} if isinstance(fname, PdfPages) else _TRUETYPE
        with matplotlib.rc_context(self._style | fonts):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=max(_SCREEN_DPI, 600 / self.get_figwidth()))
        return image.getvalue()

    def entitle(self, title: str, **look: Any) -> None:
        """Put a title above everything, on as many lines as it needs. The figure grows for it."""
        if title:
            text = self.suptitle(title, **look)
            _wrap(text, self.get_figwidth() - 0.1)
            self.grow(_height(text))

    def grow(self, height: float) -> None:
        self.set_figheight(self.get_figheight() + height)

    def _fit_labels(self) -> None:
        """Break each axes' title and labels to its size, which is known only after a layout."""
        engine = self.get_layout_engine()
        assert engine
        engine.execute(self)
        if sum(_wrap(axes.yaxis.label, self._box(axes).height + 0.3) for axes in self.axes):
            engine.execute(self)
        added: dict[float, float] = {}
        for axes in self.axes:
            box = self._box(axes)
            centre = (box.x0 + box.x1) / 2
            width = min(box.width + 0.15, 2 * centre, 2 * (self.get_figwidth() - centre))
            across = (axes.title, axes.xaxis.label)
            before = sum(map(_height, across))
            for text in across:
                _wrap(text, width)
            row = round(box.y0, 1)
            added[row] = max(added.get(row, 0), sum(map(_height, across)) - before)
        self.grow(sum(added.values()))

    def _box(self, axes: Axes) -> Bbox:
        """In inches."""
        return axes.get_window_extent().transformed(self.dpi_scale_trans.inverted())


@contextmanager
def drawing(
    width: float, height: float, *, printed: bool = False, style: dict[Any, Any] | None = None
) -> Iterator[Sheet]:
    """A new figure of so many inches. Its style is in force only while it is drawn or saved."""
    style = (style or {}) | _ALWAYS | (_PRINT if printed else {})
    with matplotlib.rc_context(style):
        sheet = Sheet(width, height, style)
        yield sheet
        sheet._fit_labels()


def _wrap(text: Text, width: float) -> bool:
    """Break a text's lines, and tell whether that changed it. A long formula shrinks the text."""
    before, font = text.get_text(), text.get_fontproperties()
    text.set_text(wrapped(before, font, width))
    if (widest := max(inches(line, font) for line in text.get_text().split("\n"))) > width > 0:
        text.set_fontsize(0.98 * font.get_size_in_points() * width / widest)
    return text.get_text() != before


def _height(text: Text) -> float:
    return text.get_window_extent().height / text.figure.dpi
