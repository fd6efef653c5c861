"""What all of the report's pictures share: colours, type, and names that fit their room."""

import io
import warnings
from bisect import bisect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from qbandits._text import printable

# Okabe and Ito's colours, which the colour-blind tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f")
INK, SOFT_INK, STRIPE = "#1d2530", "#56616e", "#f4f6f8"
TEXT_POINTS, TITLE_POINTS = 9, 10.5
_POINTS_IN_AN_INCH = 72
_MOST_LETTERS = 120  # Longer text fits nowhere, and is slow to measure.
_SETTINGS = {
    "font.size": TEXT_POINTS,
    "text.parse_math": False,  # A name such as $x$ stays as it is.
    "svg.fonttype": "none",  # Text stays text, which is small and uses the reader's fonts.
    "svg.hashsalt": "qbandits",  # The same results give the same bytes.
    "pdf.fonttype": 42,  # TrueType, which journals ask for.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa3ad",
    "grid.color": "#e6e9ed",
    "xtick.major.size": 0,
    "ytick.major.size": 0,
}
_UNDATED: dict[str, dict[str, None]] = {
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
}


@contextmanager
def style() -> Iterator[None]:
    """Set aside the user's Matplotlib settings, except the font, which their names may need."""
    settings: list[Any] = ["default", _SETTINGS, {"font.family": mpl.rcParams["font.family"]}]
    with matplotlib.style.context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def render(figure: Figure, kind: str) -> bytes:
    """Return a figure as the content of a file, such as an ``"svg"``."""
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=200, metadata=_UNDATED.get(kind))
    return image.getvalue()


def arm_colour(place: int) -> str:
    """Return the colour of the arm in this place. All beyond the first few are grey."""
    return COLOURS[min(place, len(COLOURS) - 1)]


def fitted(name: str, inches: float, points: float = TEXT_POINTS, weight: str = "normal") -> str:
    """Shorten a name to a width. The middle goes, since long names tend to differ at an end."""
    text = printable(name)
    if len(text) <= _MOST_LETTERS and width(text, points, weight) <= inches:
        return text
    halves = range(1, min(len(text), _MOST_LETTERS) // 2 + 1)
    cuts = [f"{text[:half]}…{text[-half:]}" for half in halves]
    return cuts[max(bisect(cuts, inches, key=lambda cut: width(cut, points, weight)) - 1, 0)]


def width(text: str, points: float = TEXT_POINTS, weight: str = "normal") -> float:
    """Measure a line of text, in inches."""
    font = FontProperties(size=points, weight=weight)
    measured, _, _ = text_to_path.get_text_width_height_descent(text, font, ismath=False)
    return float(measured) / _POINTS_IN_AN_INCH
