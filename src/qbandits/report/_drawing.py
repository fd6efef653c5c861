"""Drawing a `Chart`, at a width that a phone shows unshrunk.

Margins are worked out here, in inches: Matplotlib's layout engines would draw everything twice.
"""

import io
import math
import warnings
from bisect import bisect
from collections.abc import Collection, Sequence
from typing import Any

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from scipy import special

from qbandits._text import printable
from qbandits.report._chart import Chart, Mark
from qbandits.report._scale import Scale

# Okabe and Ito's colours, which the colour-blind tell apart. Shapes do so in black and white.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f")
_SHAPES = "osD^vPX<>p"
_INK = "#1d2530"
_WIDTH, _EDGE, _LEGEND_LINE = 4.0, 0.12, 0.175
_POINTS, _TITLE_POINTS = 9, 10.5
_MOST_LETTERS = 120
_STYLE = {
    "font.size": _POINTS,
    "text.parse_math": False,  # a name such as $x$ stays as it is
    "svg.fonttype": "none",  # text stays text: small, and in the reader's fonts for any script
    "svg.hashsalt": "qbandits",
    "pdf.fonttype": 42,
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


def draw(chart: Chart, agents: Sequence[str], formats: Collection[str]) -> dict[str, bytes]:
    """Return the chart's image in each format. An agent's place in ``agents`` sets its look."""
    style: list[Any] = ["default", _STYLE, {"font.family": mpl.rcParams["font.family"]}]
    with matplotlib.style.context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure, images = _figure(chart, agents), {}
        for kind in formats:
            image = io.BytesIO()
            figure.savefig(image, format=kind, dpi=200, metadata=_UNDATED.get(kind))
            images[kind] = image.getvalue()
    return images


def _figure(chart: Chart, agents: Sequence[str]) -> Figure:
    looks = {a: _look(agents.index(a)) for a, marks in chart.marks.items() if any(marks)}
    keys = [(agent, Line2D([], [], linestyle="", **look)) for agent, look in looks.items()]
    if chart.baseline is not None or any(chart.reference):
        keys.append((chart.reference_name, Line2D([], [], **_reference_look(chart))))
    names = [_fitted(name, _WIDTH - 0.6) for name, _ in keys]
    columns = max(int((_WIDTH - 0.1) // (max(map(_inches, names)) + 0.45)), 1)
    legend = math.ceil(len(keys) / columns) * _LEGEND_LINE + 0.1

    labels = ["\n".join(_fitted(line, 1.6) for line in lines) for lines in chart.places]
    if chart.quantiles:
        left, inner = 0.7, 2.3
    else:
        left = max(_inches(line) for label in labels for line in label.split("\n")) + 0.2
        row = max(0.075 * _lanes(chart) + 0.08, 0.15 * max(map(len, chart.places)) + 0.08)
        crowd = max(sum(map(bool, marks)) for marks in zip(*chart.marks.values(), strict=True))
        inner = max(max(row, 0.05 * crowd) * len(labels), 0.6)
    height = 0.36 + inner + 0.45 + legend
    figure = Figure(figsize=(_WIDTH, height))
    box = left / _WIDTH, (legend + 0.45) / height, 1 - (left + 0.2) / _WIDTH, inner / height
    axes = figure.add_axes(box, axisbelow=True, autoscale_on=False)
    title = _fitted(chart.title, _WIDTH - 2 * _EDGE, _TITLE_POINTS, "bold")
    figure.text(_EDGE / _WIDTH, 1 - 0.23 / height, title, size=_TITLE_POINTS, weight="bold")
    key = figure.legend(
        [handle for _, handle in keys],
        ["-"] * len(keys),  # Matplotlib 3.9 would drop a name that starts with an underscore
        loc="lower left",
        ncols=columns,
        frameon=False,
        borderaxespad=0.4,
        handlelength=1.5,
        handletextpad=0.5,
        columnspacing=1.2,
        labelspacing=0.35,
    )
    for text, name in zip(key.get_texts(), names, strict=True):
        text.set_text(name)
    scale = Scale.fitting(chart)
    if chart.quantiles:
        places = _lay_out_quantiles(axes, chart.quantiles, scale, chart.measure)
    else:
        places = _lay_out_rows(axes, labels, scale, chart.measure)
    _draw_marks(axes, chart, looks, places, scale)
    return figure


def _lay_out_quantiles(
    axes: Axes, quantiles: Sequence[float], scale: Scale, measure: str
) -> list[float]:
    odds = special.logit(np.array(quantiles))  # which parts p99 from p99.9
    places: list[float] = (0.05 + 0.9 * (odds - odds[0]) / (odds[-1] - odds[0])).tolist()
    ticks: dict[float, str] = {}
    for index in sorted(range(len(places)), key=lambda i: (0 < i < len(places) - 1, abs(odds[i]))):
        label = f"{quantiles[index]:.12g}"
        if all(abs(places[index] - p) > 0.014 * len(label + t) + 0.01 for p, t in ticks.items()):
            ticks[places[index]] = label
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_yticks(*scale.ticks(most=7))
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="quantile", ylabel=measure)
    axes.grid(axis="y")
    return places


def _lay_out_rows(axes: Axes, labels: Sequence[str], scale: Scale, measure: str) -> list[float]:
    axes.set_xticks(*scale.ticks(most=int(axes.get_position().width * _WIDTH / 0.45)))
    axes.set(xlim=(0, 1), ylim=(len(labels) - 0.5, -0.5), xlabel=measure, yticks=[])
    axes.grid(axis="x")
    for row, label in enumerate(labels):
        axes.text(-0.025, row, label, ha="right", va="center")  # far quicker than a tick
    stripes = [(row - 0.5, row + 0.5) for row in range(0, len(labels), 2)]
    outline = [(x, y) for a, b in stripes for x, y in ((0, a), (1, a), (1, b), (0, b))]
    axes.fill(*zip(*outline, strict=True), color="#f4f6f8", linewidth=0, zorder=0)
    return list(range(len(labels)))


def _draw_marks(
    axes: Axes,
    chart: Chart,
    looks: dict[str, dict[str, Any]],
    places: Sequence[float],
    scale: Scale,
) -> None:
    def plot(points: Sequence[tuple[float, float]], **look: Any) -> None:
        if points:
            at, values = zip(*points, strict=True)
            along = [scale.place(value) for value in values]  # NaN passes, and breaks the line
            x, y = (at, along) if chart.quantiles else (along, at)
            axes.add_artist(Line2D(x, y, clip_on=False, solid_capstyle="butt", **look))

    def series(marks: Sequence[Mark | None], shift: float, look: dict[str, Any]) -> None:
        found = [(p + shift, mark) for p, mark in zip(places, marks, strict=True) if mark]
        if chart.quantiles:
            path = [(p, m.value if m else math.nan) for p, m in zip(places, marks, strict=True)]
            plot(path, **{"linewidth": 1.1, **look, "marker": ""})
        spans = [(p, end) for p, mark in found if mark.span for end in (*mark.span, math.nan)]
        boxes = [(p, end) for p, mark in found if mark.box for end in (*mark.box, math.nan)]
        plot(spans, color=look["color"], linewidth=1)
        plot(boxes, color=look["color"], linewidth=3.5, alpha=0.5)
        for hollow, face in (False, look["color"]), (True, "white"):
            points = [(p, mark.value) for p, mark in found if mark.hollow == hollow]
            plot(points, **{**look, "linestyle": "", "markerfacecolor": face})

    if chart.baseline is not None:
        limits = axes.get_xlim() if chart.quantiles else axes.get_ylim()
        plot([(end, chart.baseline) for end in limits], **_reference_look(chart))
    elif chart.quantiles and any(chart.reference):
        series(chart.reference, 0, _reference_look(chart))
    elif any(chart.reference):
        for hollow, dashes in (False, "-"), (True, ":"):
            strokes = [
                (place + offset, mark.value)
                for place, mark in zip(places, chart.reference, strict=True)
                if mark and mark.hollow == hollow
                for offset in (-0.42, 0.42, math.nan)
            ]
            plot(strokes, color=_INK, linewidth=1.2, linestyle=dashes)
    alone = all(sum(map(bool, row)) <= 1 for row in zip(*chart.marks.values(), strict=True))
    spacing = 0 if chart.quantiles or alone else 0.8 / len(looks)
    for lane, (agent, look) in enumerate(looks.items()):
        series(chart.marks[agent], (lane - (len(looks) - 1) / 2) * spacing, look)


def _lanes(chart: Chart) -> int:
    """Count the lines that a row needs: bars must keep apart, but bare marks may overlap."""
    rows = zip(*chart.marks.values(), strict=True)
    return max(max(sum(bool(mark and mark.span) for mark in row) for row in rows), 1)


def _look(index: int) -> dict[str, Any]:
    colour, shape = _COLOURS[index % len(_COLOURS)], _SHAPES[index % len(_SHAPES)]
    return {"color": colour, "marker": shape, "markersize": 3.6 if shape in "sD" else 4.2}


def _reference_look(chart: Chart) -> dict[str, Any]:
    if chart.baseline is not None:
        return {"color": _INK, "linestyle": "--", "linewidth": 1}
    if chart.quantiles:
        return {"color": _INK, "linestyle": "--", "linewidth": 1, "marker": "o", "markersize": 3}
    return {"color": _INK, "linestyle": "", "marker": "|", "markersize": 9, "markeredgewidth": 1.2}


def _fitted(name: str, inches: float, points: float = _POINTS, weight: str = "normal") -> str:
    """Cut out the middle: long names tend to differ at one of their ends."""
    text = printable(name)
    if len(text) <= _MOST_LETTERS and _inches(text, points, weight) <= inches:
        return text
    halves = range(1, min(len(text), _MOST_LETTERS) // 2 + 1)
    cuts = [f"{text[:half]}…{text[-half:]}" for half in halves]
    return cuts[max(bisect(cuts, inches, key=lambda cut: _inches(cut, points, weight)) - 1, 0)]


def _inches(text: str, points: float = _POINTS, weight: str = "normal") -> float:
    font = FontProperties(size=points, weight=weight)
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]) / 72
