"""Where a chart puts its lines, bars and labels."""

import pytest

from metropace.studies.reports import charts


def heights(values):
    (line,) = charts.chart("", [charts.Series(x=range(len(values)), y=values)], x_label="").lines
    return {int(point.split(",")[1]) for point in line.points.split()}


@pytest.mark.parametrize("level", [0, 0.3, 131.6, -40, 86_400])
@pytest.mark.parametrize("noise", [0, 1e-11, 1e-7])
def test_rounding_noise_is_drawn_flat(level, noise):
    assert len(heights([level, level + noise, level - noise, level])) == 1


def test_a_small_real_change_is_still_drawn():
    assert len(heights([131.6, 131.7, 131.6])) == 2


def test_a_line_runs_from_corner_to_corner_over_round_times():
    series = charts.Series(x=[6 * 3600, 7 * 3600], y=[0, 10])
    chart = charts.chart("", [series], width_px=264, height_px=142)
    assert chart.lines[0].points == "50.0,108 250.0,8"
    assert [(tick.at_px, tick.text) for tick in chart.x_ticks] == [
        (50, "06:00"),
        (150, "06:30"),
        (250, "07:00"),
    ]


def test_a_name_with_no_room_keeps_its_grid_line():
    chart = charts.chart("", [], y_names={0: "A", 10: "B", 1000: "C"})
    assert [tick.text for tick in chart.y_ticks] == ["A", None, "C"]


def test_a_negative_bar_lies_left_of_the_common_zero():
    """From −10 to 66 in 760 pixels is 10 pixels a unit, so zero is 100 pixels in."""
    bars = [charts.Bar(name="a", value=66, text="66", compared=-10)]
    (row,) = charts.bar_chart("", bars, thick_label="", thin_label="").rows
    assert (row.thin.left_px, row.thin.width_px) == (260, 100)
    assert (row.thick.left_px, row.thick.width_px) == (360, 660)
