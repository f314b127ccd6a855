"""Self-contained HTML pages with SVG charts. All text is escaped here."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metropace.config.files.writing import replace_file
from metropace.railway.physics.kernel import Floats
from metropace.railway.timetable import clock_text

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")  # colour-blind safe
TIME_OF_DAY = "time of day"  # as a chart's `x_label`, it has seconds shown as a clock shows them
CLOCK_STEPS_S = (60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
LINE_PX, LETTER_PX, LONGEST_NAME = 11, 6.5, 32
FLAT = 1e-6  # of their size: values that differ by less are one value with a solver's rounding on it
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff }
body { max-width: 1120px; margin: 2em auto; padding: 0 1em }
h2 { margin-top: 1.8em }
p.warning { margin: .4em 0; padding: .3em .7em; border-left: 4px solid #d55e00; background: #fdf3ea }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .3em 1.2em }
dt { font-weight: 600 }
dd { margin: 0 }
table { border-collapse: collapse; margin: 1em 0 }
td, th { padding: .2em .6em; text-align: right; vertical-align: bottom; border-bottom: 1px solid #ddd }
td:first-child, th:first-child { text-align: left }
figure { display: inline-block; margin: .4em .6em .4em 0; max-width: 100%; vertical-align: top }
figcaption { font-weight: 600 }
figcaption span { font-weight: 400; margin-left: .5em; white-space: nowrap; font-size: 13px }
svg { max-width: 100%; height: auto; font-size: 11px }
"""


class Series(NamedTuple):
    label: str  # those with the same label share a colour
    x: ArrayLike
    y: ArrayLike


def heading(text: str, level: int = 2) -> str:
    return f"<h{level}>{escape(text)}</h{level}>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def warning(text: str) -> str:
    return f'<p class="warning">{escape(text)}</p>'


def definitions(entries: Iterable[tuple[str, str]]) -> str:
    items = "".join(f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>" for term, text in entries)
    return f"<dl>{items}</dl>"


def table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        texts = (escape(cell).replace(" ±", "&nbsp;±") for cell in cells)  # a figure keeps its interval
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    return f"<table>{line('th', columns)}{''.join(line('td', row) for row in rows)}</table>"


def page(title: str, parts: Iterable[str]) -> bytes:
    head = f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>'
    return "\n".join([head, f"<style>{STYLE}</style>", heading(title, 1), *parts, "</html>"]).encode()


def write_page(path: Path, title: str, parts: Iterable[str]) -> None:
    """Write it whole or not at all, and over nothing but an earlier page."""
    replace_file(path, page(title, parts))


def chart(
    title: str,
    x_label: str,
    series: Sequence[Series],
    size: tuple[int, int] = (540, 230),
    y_names: dict[float, str] | None = None,
) -> str:
    """`y_names` replaces the numbers on the vertical axis."""
    (width, height), bottom = size, 34
    left = round(LETTER_PX * min(max(map(len, y_names.values())), LONGEST_NAME)) + 20 if y_names else 50
    xs, ys = ([np.asarray(each[axis], float) for each in series] for axis in (1, 2))
    x_low, x_high = _extent(xs)
    y_low, y_high = _extent([*ys, np.array(list(y_names or ()), float)])

    def across(x: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(x, float), (x_low, x_high), (left, width - 14)))

    def down(y: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(y, float), (y_low, y_high), (height - bottom, 8)))

    shapes = [
        f'<text x="{(left + width) / 2}" y="{height - 3}" text-anchor="middle">{escape(x_label)}</text>'
    ]
    named_at = math.inf
    for value, name in sorted((y_names or {tick: f"{tick:g}" for tick in _ticks(y_low, y_high)}).items()):
        shapes.append(f'<path d="M{left} {down(value):.0f}H{width - 14}" stroke="#e2e2e2"/>')
        if named_at - down(value) >= LINE_PX:
            named_at, text = float(down(value)), escape(name[:LONGEST_NAME])
            shapes.append(f'<text x="{left - 5}" y="{named_at + 4:.0f}" text-anchor="end">{text}</text>')
    for tick, name in _x_names(x_label, x_low, x_high, width // 70).items():
        shapes.append(
            f'<text x="{across(tick):.0f}" y="{height - bottom + 15}" text-anchor="middle">{name}</text>'
        )
    labels = list(dict.fromkeys(each.label for each in series))
    colours = {label: COLOURS[index % len(COLOURS)] for index, label in enumerate(labels)}
    for each, x, y in zip(series, xs, ys, strict=True):
        points = " ".join(f"{a:.1f},{b:.0f}" for a, b in zip(across(x), down(y), strict=True))
        shapes.append(f'<polyline points="{points}" fill="none" stroke="{colours[each.label]}"/>')
    legend = "".join(
        f'<span style="color:{colour}">━ {escape(label)}</span>' for label, colour in colours.items() if label
    )
    frame = f'role="img" aria-label="{escape(title)}" width="{width}" viewBox="0 0 {width} {height}"'
    drawing = f"<svg {frame}>{''.join(shapes)}</svg>"
    return (
        f'<figure style="width:{width}px"><figcaption>{escape(title)} {legend}</figcaption>{drawing}</figure>'
    )


def _extent(arrays: Sequence[Floats]) -> tuple[float, float]:
    values = np.concatenate([*arrays, np.empty(0)])
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    size = max(abs(low), abs(high), 1.0)
    if high - low > FLAT * size:
        return low, high
    margin = max(1.0, size / 100)  # so that the axis has ticks that differ
    return (0.0, 1.0) if abs(low) < FLAT else (low - margin, high + margin)


def _x_names(x_label: str, low: float, high: float, most: int) -> dict[float, str]:
    if x_label != TIME_OF_DAY:
        return {tick: f"{tick:g}" for tick in _ticks(low, high)}
    step = next((step for step in CLOCK_STEPS_S if high - low <= most * step), CLOCK_STEPS_S[-1])
    ticks = range(math.ceil(low / step) * step, math.floor(high) + 1, step)
    return {tick: clock_text(tick)[:-3] for tick in ticks}


def _ticks(low: float, high: float) -> list[float]:
    decade = 10 ** math.floor(math.log10((high - low) / 6))
    step = next(decade * factor for factor in (1, 2, 5, 10) if (high - low) / (decade * factor) <= 7)
    return [step * index for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
