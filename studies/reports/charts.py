"""Where the lines, bars and labels of a chart go, in pixels. `templates/shared/parts.html` draws them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metropace.railway.physics.kernel import Floats
from metropace.railway.timetable import clock_text

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")  # colour-blind safe
TIME_OF_DAY = "time of day"  # as a chart's `x_label`, it has seconds shown as a clock shows them
CLOCK_STEPS_S = (60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
FLAT = 1e-6  # of their size: values that differ by less are one value with a solver's rounding on it
LONGEST_NAME = 32  # letters, on an axis

WIDE_PX = 1100  # the page's width
HALF_PX = 540  # two such charts stand side by side
TEXT_HEIGHT_PX = 11
LETTER_PX = 6.5
CLOCK_LABEL_PX = 70
# The margins around the plot. Names on the vertical axis widen the left one.
TOP_PX = 8
RIGHT_PX = 14
BOTTOM_PX = 34
LEFT_PX = 50
# The bar chart.
BAR_NAMES_PX = 260
BAR_SPAN_PX = 760
BAR_ROW_PX = 24


class Series(NamedTuple):
    """The points of one line. Lines with the same label share a colour, and an empty label has no legend."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""

    @classmethod
    def through(cls, points: Sequence[tuple[float, float]], label: str = "") -> "Series":
        """Make a line from pairs of x and y."""
        return cls(x=[x for x, _ in points], y=[y for _, y in points], label=label)


class Tick(NamedTuple):
    at_px: float
    text: str | None  # None where it would overlap its neighbour's


class Polyline(NamedTuple):
    points: str  # as SVG spells them
    colour: str


class Chart(NamedTuple):
    """A line chart. Pixels count from the top left corner."""

    title: str
    x_label: str
    legend: Mapping[str, str]  # each label's colour
    width_px: int
    height_px: int
    left_px: int  # this and the next two are the edges of the plot
    right_px: int
    bottom_px: int
    x_ticks: Sequence[Tick]
    y_ticks: Sequence[Tick]
    lines: Sequence[Polyline]


class _Axis(NamedTuple):
    """A range of values, and the pixels at which its ends are drawn."""

    low: float
    high: float
    low_px: int
    high_px: int

    def pixels(self, values: ArrayLike) -> Floats:
        scaled = np.interp(np.asarray(values, float), (self.low, self.high), (self.low_px, self.high_px))
        return np.asarray(scaled)


def chart(
    title: str,
    series: Sequence[Series],
    *,
    x_label: str = TIME_OF_DAY,
    width_px: int = HALF_PX,
    height_px: int = 230,
    y_names: Mapping[float, str] | None = None,
) -> Chart:
    """Lay out a line chart. `y_names` replaces the numbers on the vertical axis, as stations do."""
    y_names = y_names or {}
    left_px = LEFT_PX
    if y_names:
        letters = min(max(map(len, y_names.values())), LONGEST_NAME)
        left_px = round(LETTER_PX * letters) + 20
    x_axis = _axis([each.x for each in series], low_px=left_px, high_px=width_px - RIGHT_PX)
    y_values = [each.y for each in series] + [list(y_names)]
    y_axis = _axis(y_values, low_px=height_px - BOTTOM_PX, high_px=TOP_PX)
    x_names = _clock_times(x_axis, width_px // CLOCK_LABEL_PX) if x_label == TIME_OF_DAY else _numbers(x_axis)
    labels = dict.fromkeys(each.label for each in series)
    colours = {label: COLOURS[index % len(COLOURS)] for index, label in enumerate(labels)}
    return Chart(
        title=title,
        x_label=x_label,
        legend={label: colour for label, colour in colours.items() if label},
        width_px=width_px,
        height_px=height_px,
        left_px=left_px,
        right_px=x_axis.high_px,
        bottom_px=y_axis.low_px,
        x_ticks=[Tick(at_px=float(x_axis.pixels(value)), text=name) for value, name in x_names.items()],
        y_ticks=_y_ticks(y_axis, y_names or _numbers(y_axis)),
        lines=[Polyline(points=_points(each, x_axis, y_axis), colour=colours[each.label]) for each in series],
    )


def _axis(arrays: Sequence[ArrayLike], *, low_px: int, high_px: int) -> _Axis:
    """Return an axis that spans all the values, and has some length even if they are all the same."""
    values = np.array([], float)
    if arrays:
        values = np.concatenate([np.asarray(each, float) for each in arrays])
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    size = max(abs(low), abs(high), 1.0)
    if high - low <= FLAT * size:
        margin = max(1.0, size / 100)  # so that the axis has ticks that differ
        low, high = (0.0, 1.0) if abs(low) < FLAT else (low - margin, high + margin)
    return _Axis(low=low, high=high, low_px=low_px, high_px=high_px)


def _points(series: Series, x_axis: _Axis, y_axis: _Axis) -> str:
    pixels = zip(x_axis.pixels(series.x), y_axis.pixels(series.y), strict=True)
    return " ".join(f"{x:.1f},{y:.0f}" for x, y in pixels)


def _y_ticks(axis: _Axis, names: Mapping[float, str]) -> list[Tick]:
    """Give every value a grid line, and its name where there is room for it."""
    ticks = []
    last_named_px = math.inf
    for value, name in sorted(names.items()):
        at_px = float(axis.pixels(value))
        if last_named_px - at_px >= TEXT_HEIGHT_PX:
            ticks.append(Tick(at_px=at_px, text=name[:LONGEST_NAME]))
            last_named_px = at_px
        else:
            ticks.append(Tick(at_px=at_px, text=None))
    return ticks


def _clock_times(axis: _Axis, most: int) -> dict[float, str]:
    """Name round times of day along the axis."""
    step_s = next((each for each in CLOCK_STEPS_S if axis.high - axis.low <= most * each), CLOCK_STEPS_S[-1])
    times_s = range(math.ceil(axis.low / step_s) * step_s, math.floor(axis.high) + 1, step_s)
    return {time_s: clock_text(time_s).removesuffix(":00") for time_s in times_s}


def _numbers(axis: _Axis) -> dict[float, str]:
    """Name round numbers along the axis, in at most seven steps of 1, 2 or 5 times a power of ten."""
    span = axis.high - axis.low
    decade = 10 ** math.floor(math.log10(span / 6))
    step = next(decade * factor for factor in (1, 2, 5, 10) if span / (decade * factor) <= 7)
    indices = range(math.ceil(axis.low / step), math.floor(axis.high / step) + 1)
    return {step * index: f"{step * index:g}" for index in indices}


class Bar(NamedTuple):
    """One row of a bar chart: a thick bar with its figure, and a thin one below to compare it with."""

    name: str
    value: float
    text: str
    compared: float


class Span(NamedTuple):
    left_px: float
    width_px: float


class BarRow(NamedTuple):
    name: str
    text: str
    top_px: int
    text_px: float
    thick: Span
    thin: Span


class BarChart(NamedTuple):
    """A chart of horizontal bars. Pixels count from the top left corner."""

    title: str
    thick_label: str
    thin_label: str
    height_px: int
    rows: Sequence[BarRow]
    width_px: int = WIDE_PX
    left_px: int = BAR_NAMES_PX
    thick_colour: str = COLOURS[0]
    thin_colour: str = COLOURS[4]


def bar_chart(title: str, bars: Sequence[Bar], *, thick_label: str, thin_label: str) -> BarChart:
    """Lay out bars that start from a common zero, to the left of it for a negative value."""
    values = [0.0] + [bar.value for bar in bars] + [bar.compared for bar in bars]
    low = min(values)
    scale = BAR_SPAN_PX / (max(values) - low or 1)

    def pixel(value: float) -> float:
        return BAR_NAMES_PX + (value - low) * scale

    def span(value: float) -> Span:
        return Span(left_px=pixel(min(value, 0)), width_px=abs(value) * scale)

    rows = [
        BarRow(
            name=bar.name[:LONGEST_NAME],
            text=bar.text,
            top_px=index * BAR_ROW_PX,
            text_px=pixel(max(bar.value, 0)) + 5,
            thick=span(bar.value),
            thin=span(bar.compared),
        )
        for index, bar in enumerate(bars)
    ]
    return BarChart(
        title=title,
        thick_label=thick_label,
        thin_label=thin_label,
        height_px=len(rows) * BAR_ROW_PX,
        rows=rows,
    )
