"""Text for Matplotlib: which of it is mathematics, and where its lines break."""

import re
import warnings
from bisect import bisect_right

from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from matplotlib.textpath import text_to_path

# Pandoc's rule, by which "$5 or $10" is no formula: no space inside either sign, no digit after.
_FORMULA = re.compile(r"(?<!\\)(\$(?![\s$])(?:\\\$|[^$\n])+?(?<![\s\\])\$)(?!\d)")
_LETTER = re.compile(_FORMULA.pattern + r"|\\\$|.")
# Each kind of file spaces its letters a little differently.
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
    lines = []
    for paragraph in text.split("\n"):
        letters = [match[0] for match in _LETTER.finditer(paragraph)]
        while (end := _fitting(letters, font, width)) < len(letters):
            spaces = [place for place in range(1, end + 1) if letters[place] == " "]
            end = spaces[-1] if spaces else end
            lines.append("".join(letters[:end]))
            letters = letters[end + bool(spaces) :]
        lines.append("".join(letters))
    return "\n".join(lines)


def _fitting(letters: list[str], font: FontProperties, width: float) -> int:
    """How many of the first letters fit on a line. One always does."""
    most = int(4 * width * 72 / font.get_size_in_points())  # no letter is under a quarter of an em
    counts = range(2, min(len(letters), most) + 1)
    return 1 + bisect_right(counts, width, key=lambda count: inches("".join(letters[:count]), font))
