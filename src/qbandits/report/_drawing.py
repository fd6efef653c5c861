"""Drawing a `Chart`, at a width that a phone shows unshrunk.

Margins are worked out here, in inches: Matplotlib's layout engines would draw everything twice.
"""

import math
import re
from collections.abc import Collection, Sequence
from itertools import count
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qbandits._text import printable
from qbandits.report._axis import Axis
from qbandits.report._chart import Chart, Mark
from qbandits.report._scale import Scale
from qbandits.report._style import COLOURS, INK, STRIPE, TITLE_POINTS, fitted, render, style, width

_SHAPES = "osD^vPX<>p"  # They tell the agents apart in black and white.
_MOST_FULL_SIZE_MARKS = 25  # On one curve.

# In inches. From the top, a figure has its title, the plot, the axis below it, and the legend.
_WIDTH, _RIGHT_MARGIN = 4.0, 0.2
_TITLE_HEIGHT, _TITLE_BASELINE, _TITLE_INDENT, _TITLE_LINE = 0.36, 0.23, 0.12, 0.18
_AXIS_HEIGHT, _TICK_WIDTH = 0.45, 0.45
_LEGEND_LINE, _LEGEND_MARGIN, _LEGEND_SYMBOL, _LEGEND_NAME = 0.175, 0.1, 0.45, 3.4
_CURVES_HEIGHT, _CURVES_LEFT = 2.3, 0.7
_ROW_LABEL, _ROW_LABEL_MARGIN, _ROW_PADDING, _LEAST_ROWS_HEIGHT = 1.6, 0.2, 0.08, 0.6
_TEXT_LINE, _BAR_HEIGHT, _MARK_HEIGHT = 0.15, 0.075, 0.05
# As shares of the horizontal axis.
_END_MARGIN, _LETTER_WIDTH, _LABEL_GAP, _DODGE = 0.05, 0.028, 0.01, 0.012
# As shares of a row's height.
_LANES_HEIGHT, _STROKE_REACH = 0.8, 0.42


def draw(chart: Chart, agents: Sequence[str], formats: Collection[str]) -> dict[str, bytes]:
    """Return the chart's image in each format. An agent's place in ``agents`` sets its look."""
    with style():
        figure = _figure(chart, agents)
        return {kind: render(figure, kind) for kind in formats}


def _figure(chart: Chart, agents: Sequence[str]) -> Figure:
    looks = _looks(chart, agents)
    keys = [
        (name, Line2D([], [], **(_level_look(look) if name in chart.levels else look)))
        for name, look in looks.items()
    ]
    if chart.baseline is not None or any(chart.reference):
        keys.append((chart.reference_name, Line2D([], [], **_reference_look(chart))))
    names = [fitted(name, _LEGEND_NAME) for name, _ in keys]
    columns = max(int((_WIDTH - _LEGEND_MARGIN) // (max(map(width, names)) + _LEGEND_SYMBOL)), 1)
    below = math.ceil(len(keys) / columns) * _LEGEND_LINE + _LEGEND_MARGIN + _AXIS_HEIGHT

    labels = ["\n".join(fitted(line, _ROW_LABEL) for line in lines) for lines in chart.places]
    if chart.axis:
        left, inner = _CURVES_LEFT, _CURVES_HEIGHT
    else:
        left = max(map(width, "\n".join(labels).split("\n"))) + _ROW_LABEL_MARGIN
        inner = max(_row_height(chart) * len(labels), _LEAST_ROWS_HEIGHT)
    title = _title_lines(chart.title)
    height = _TITLE_HEIGHT + (len(title) - 1) * _TITLE_LINE + inner + below
    figure = Figure(figsize=(_WIDTH, height))
    box = left / _WIDTH, below / height, 1 - (left + _RIGHT_MARGIN) / _WIDTH, inner / height
    axes = figure.add_axes(box, axisbelow=True, autoscale_on=False)
    for number, line in enumerate(title):
        corner = _TITLE_INDENT / _WIDTH, 1 - (_TITLE_BASELINE + number * _TITLE_LINE) / height
        figure.text(*corner, line, size=TITLE_POINTS, weight="bold")
    key = figure.legend(
        [handle for _, handle in keys],
        ["-"] * len(keys),  # Matplotlib 3.9 would drop a name that starts with an underscore.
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
    if chart.axis:
        places = _lay_out_curves(axes, chart.axis, scale, chart.measure)
    else:
        places = _lay_out_rows(axes, labels, scale, chart.measure)
    _draw_marks(axes, chart, looks, places, scale)
    return figure


def _title_lines(title: str) -> list[str]:
    """Break a long title at the comma nearest its middle, since a sweep's settings all matter."""

    def fit(text: str) -> str:
        return fitted(text, _WIDTH - 2 * _TITLE_INDENT, TITLE_POINTS, "bold")

    breaks = [match.end() for match in re.finditer(", ", title)]
    if not breaks or fit(title) == printable(title):
        return [fit(title)]
    middle = min(breaks, key=lambda at: abs(at - len(title) / 2))
    return [fit(title[:middle].rstrip()), fit(title[middle:])]


def _lay_out_curves(axes: Axes, axis: Axis, scale: Scale, measure: str) -> list[float]:
    places = [_END_MARGIN + (1 - 2 * _END_MARGIN) * position for position in axis.positions]

    def urgency(index: int) -> tuple[bool, float]:
        return 0 < index < len(places) - 1, abs(axis.positions[index] - axis.origin)

    # Label the two ends, and then from the origin outwards wherever there is room.
    ticks: dict[float, str] = {}
    for index in sorted(range(len(places)), key=urgency):
        place, label = places[index], axis.labels[index]
        room = {at: _LETTER_WIDTH * len(label + text) / 2 for at, text in ticks.items()}
        if all(abs(place - at) > needed + _LABEL_GAP for at, needed in room.items()):
            ticks[place] = label
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_yticks(*scale.ticks(most=7))
    title = fitted(axis.title, _WIDTH - _CURVES_LEFT - _RIGHT_MARGIN)
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel=title, ylabel=measure)
    axes.grid(axis="y")
    return places


def _lay_out_rows(axes: Axes, labels: Sequence[str], scale: Scale, measure: str) -> list[float]:
    axes.set_xticks(*scale.ticks(most=int(axes.get_position().width * _WIDTH / _TICK_WIDTH)))
    axes.set(xlim=(0, 1), ylim=(len(labels) - 0.5, -0.5), xlabel=measure, yticks=[])
    axes.grid(axis="x")
    for row, label in enumerate(labels):
        axes.text(-0.025, row, label, ha="right", va="center")  # A tick is far slower to draw.
    stripes = [(row - 0.5, row + 0.5) for row in range(0, len(labels), 2)]
    outline = [(x, y) for a, b in stripes for x, y in ((0, a), (1, a), (1, b), (0, b))]
    axes.fill(*zip(*outline, strict=True), color=STRIPE, linewidth=0, zorder=0)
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
            along = [scale.place(value) for value in values]  # A NaN leaves a gap in the line.
            x, y = (at, along) if chart.axis else (along, at)
            axes.add_artist(Line2D(x, y, clip_on=False, solid_capstyle="butt", **look))

    def series(marks: Sequence[Mark | None], shift: float, look: dict[str, Any]) -> None:
        shifted = [(place + shift, mark) for place, mark in zip(places, marks, strict=True)]
        found = [(p, mark) for p, mark in shifted if mark]
        if chart.axis and (chart.joined or marks is chart.reference):
            path = [(p, mark.value if mark else math.nan) for p, mark in shifted]
            line = {"linewidth": 1.1, **look, "linestyle": look["linestyle"] or "-", "marker": ""}
            plot(path, **line)
        spans = [(p, end) for p, mark in found if mark.span for end in (*mark.span, math.nan)]
        boxes = [(p, end) for p, mark in found if mark.box for end in (*mark.box, math.nan)]
        plot(spans, color=look["color"], linewidth=1)
        plot(boxes, color=look["color"], linewidth=3.5, alpha=0.5)
        for hollow, face in (False, look["color"]), (True, "white"):
            points = [(p, mark.value) for p, mark in found if mark.hollow == hollow]
            plot(points, **{**look, "linestyle": "", "markerfacecolor": face})

    if chart.baseline is not None:
        limits = axes.get_xlim() if chart.axis else axes.get_ylim()
        plot([(end, chart.baseline) for end in limits], **_reference_look(chart))
    elif chart.axis and any(chart.reference):
        series(chart.reference, 0, _reference_look(chart))
    elif any(chart.reference):
        for hollow, dashes in (False, "-"), (True, ":"):
            strokes = [
                (place + offset, mark.value)
                for place, mark in zip(places, chart.reference, strict=True)
                if mark and mark.hollow == hollow
                for offset in (-_STROKE_REACH, _STROKE_REACH, math.nan)
            ]
            plot(strokes, color=INK, linewidth=1.2, linestyle=dashes)
    for agent, level in chart.levels.items():
        ends = [(0.0, level.value), (1.0, level.value)]
        plot(ends, **_level_look(looks[agent]))
        if level.hollow:
            plot(ends, **looks[agent], markerfacecolor="white")
    drawn = [name for name in looks if name in chart.marks]
    spacing = _lane_spacing(chart, len(drawn))
    for lane, name in enumerate(drawn):
        series(chart.marks[name], (lane - (len(drawn) - 1) / 2) * spacing, looks[name])


def _lane_spacing(chart: Chart, lanes: int) -> float:
    """Return how far apart to draw the agents' marks of one place, so that none hides another."""
    if chart.axis:
        # Error rates have long intervals, and are often equal.
        return min(_DODGE, _END_MARGIN / lanes) if chart.unit == "share" else 0
    alone = all(sum(map(bool, row)) <= 1 for row in zip(*chart.marks.values(), strict=True))
    return 0 if alone else _LANES_HEIGHT / lanes


def _row_height(chart: Chart) -> float:
    """Make room for a row's label and its marks. Bars must keep apart; bare marks may overlap."""
    rows = [[mark for mark in row if mark] for row in zip(*chart.marks.values(), strict=True)]
    bars = max(sum(mark.span is not None for mark in row) for row in rows)
    content = max(_BAR_HEIGHT * bars, _TEXT_LINE * max(map(len, chart.places)))
    return max(content + _ROW_PADDING, _MARK_HEIGHT * max(map(len, rows)))


def _looks(chart: Chart, agents: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Give each agent the same look in every plot, and other curves the looks that are left."""
    names = [*(name for name, marks in chart.marks.items() if any(marks)), *chart.levels]
    taken = {name: agents.index(name) for name in names if name in agents}
    spare = (index for index in count() if index not in taken.values())
    size = 1 if len(chart.places) <= _MOST_FULL_SIZE_MARKS or not chart.axis else 0.5
    return {name: _look(taken[name] if name in taken else next(spare), size) for name in names}


def _look(index: int, size: float) -> dict[str, Any]:
    colour, shape = COLOURS[index % len(COLOURS)], _SHAPES[index % len(_SHAPES)]
    points = 3.6 if shape in "sD" else 4.2  # Squares look larger than the rest.
    return {"color": colour, "marker": shape, "markersize": points * size, "linestyle": ""}


def _level_look(look: dict[str, Any]) -> dict[str, Any]:
    return {"color": look["color"], "linestyle": ":", "linewidth": 1.5}


def _reference_look(chart: Chart) -> dict[str, Any]:
    if chart.baseline is not None:
        return {"color": INK, "linestyle": "--", "linewidth": 1}
    if chart.axis:
        return {"color": INK, "linestyle": "--", "linewidth": 1, "marker": "o", "markersize": 3}
    return {"color": INK, "linestyle": "", "marker": "|", "markersize": 9, "markeredgewidth": 1.2}
