"""Text for Matplotlib: which of it is mathematics, and where its lines break."""

import re
import warnings

from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from matplotlib.textpath import text_to_path

# Pandoc's rule, by which "$5 or $10" is no formula: no space inside either sign, no digit after.
_FORMULA = re.compile(r"(?<!\\)(\$(?![\s$])(?:\\\$|[^$\n])+?(?<![\s\\])\$)(?!\d)")
_LETTER = re.compile(_FORMULA.pattern + r"|\\\$|.")
# Text is measured without hinting, which widens it a little in a small bitmap.
_SAFE_SHARE = 0.96


def literal(text: str) -> str:
    """Text that is drawn letter for letter, such as a file's name or a key's value."""
    return text.replace("$", r"\$")


def with_formulas(text: str) -> str:
    """A label that someone wrote for a picture. What is not a sound ``$formula$`` stays text."""
    parts = _FORMULA.split(text)
    parts[::2] = [literal(part.replace(r"\$", "$")) for part in parts[::2]]
    parts[1::2] = [part if _is_sound(part) else literal(part) for part in parts[1::2]]
    return "".join(parts)


def _is_sound(formula: str) -> bool:
    try:
        MathTextParser("path").parse(formula)
    except Exception:  # mostly ValueError, but odd input also reaches its fonts and its recursion
        warnings.warn(
            f"{formula} is not mathematics that Matplotlib knows, so it is drawn as text",
            stacklevel=1,
        )
        return False
    return True


def inches(text: str, font: FontProperties) -> float:
    """The width of the longest line."""
    measure = text_to_path.get_text_width_height_descent
    widths = (measure(line, font, is_math_text(line))[0] for line in text.split("\n") if line)
    return max(widths, default=0) / 72 / _SAFE_SHARE


def wrapped(text: str, font: FontProperties, width: float) -> str:
    """Lines of at most ``width`` inches. A word is broken only if it must be, a formula never."""
    if inches(text, font) <= width:
        return text
    lines: list[str] = []
    for paragraph in text.split("\n"):
        line: list[str] = []
        for match in _LETTER.finditer(paragraph):
            line.append(match[0])
            if len(line) > 1 and line[-1] != " " and inches("".join(line), font) > width:
                spaces = [place for place, letter in enumerate(line) if letter == " " and place]
                end = spaces[-1] if spaces else len(line) - 1
                lines.append("".join(line[:end]))
                line = line[end + bool(spaces) :]
        lines.append("".join(line))
    return "\n".join(lines)
