import re

import pytest

from metropace.config.problems import BadInput
from metropace.studies.reports import charts


def heights(values):
    drawing = charts.chart("", "", [charts.Series("", range(len(values)), values)])
    return {int(point.split(",")[1]) for point in re.search(r'points="([^"]*)"', drawing)[1].split()}


@pytest.mark.parametrize("level", [0, 0.3, 131.6, -40, 86_400])
@pytest.mark.parametrize("noise", [0, 1e-11, 1e-7])
def test_rounding_noise_is_drawn_flat(level, noise):
    assert len(heights([level, level + noise, level - noise, level])) == 1


def test_a_small_real_change_is_still_drawn():
    assert len(heights([131.6, 131.7, 131.6])) == 2


def test_a_page_replaces_only_an_earlier_page(tmp_path):
    path = tmp_path / "new/page.html"
    charts.write_page(path, "First", [])
    charts.write_page(path, "Second", [])
    assert "Second" in path.read_text("utf-8")
    path.write_bytes(b"SQLite format 3\0")
    with pytest.raises(BadInput):
        charts.write_page(path, "Third", [])
    assert path.read_bytes() == b"SQLite format 3\0"
