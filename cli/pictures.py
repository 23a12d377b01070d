"""Where a picture goes. Figures are made without pyplot, so no window system is needed."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf", ".jpg")


def check_path(path: Path) -> None:
    """Refuse now what could not be saved after the work is done."""
    if path.suffix.lower() not in _FORMATS or path.is_dir():
        raise ValueError(f"{path} should be a file that ends in one of {', '.join(_FORMATS)}")
    path.parent.mkdir(parents=True, exist_ok=True)


def save(figure: "Figure", path: Path) -> None:
    check_path(path)
    figure.savefig(path, dpi=130)
