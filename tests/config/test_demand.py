import numpy as np
import pytest

from metropace.config.problems import BadInput
from metropace.config.readers import demand as read_demand
from metropace.config.site import load_site
from metropace.studies.bench.site_copies import copy_site

HEADER = "origin,destination,start,end,passengers\n"


def load(tmp_path, rows):
    folder = copy_site("sao-paulo-line4", tmp_path / "site")
    (folder / "demand.csv").write_text(HEADER + rows, encoding="utf-8")
    return load_site(folder)


def test_overlapping_rows_add_and_circular_ones_are_left_out(tmp_path):
    site = load(
        tmp_path,
        "Luz,Paulista,6:00,8:00,7200\nLuz,Luz,6:00,7:00,5\nLuz,Paulista,7:00,7:30,3600\n"
        "Paulista,Paulista,6:00,7:00,5\nLuz,Paulista,24:00,25:00,1800\n",
    )
    demand = site.railway.demand
    pair = demand.numbers["Luz"], demand.numbers["Paulista"]
    hours = (5.9, 6, 7.25, 7.5, 12, 24.5, 25)
    assert [demand.rates_at(hour * 3600)[pair] for hour in hours] == [0, 1, 3, 1, 0, 0.5, 0]
    assert demand.until(1e6).sum() == 12_600
    (warning,) = site.warnings
    assert "demand.csv:3: destination: is the origin, so the row is left out, here and on 1 more" in warning


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Luz,Paulsta,6:00,7:00,5", "demand.csv:2: destination: unknown station 'Paulsta'; did you mean"),
        ("Luz,Paulista,23:00,0:00,5", "demand.csv:2: end: must be after start"),
        ("Luz,Paulista,6:00,7:00,-5", "demand.csv:2: passengers: must be from 0"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    with pytest.raises(BadInput, match=message):
        load(tmp_path, row)


def test_too_many_periods_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(read_demand, "MOST_RATES", 2 * 11**2)
    with pytest.raises(BadInput, match="3 periods, which is too many"):
        load(tmp_path, "Luz,Paulista,6:00,8:00,1\nLuz,Paulista,7:00,9:00,1\n")


def test_line_1_has_the_figures_of_its_thesis():
    site = load_site("sao-paulo-line1")
    railway = site.railway
    assert not site.warnings
    assert railway.timetabling.capacity == 2800
    assert railway.demand.rates_at(5.5 * 3600).sum() == pytest.approx(0.8683, abs=1e-3)
    # The greatest load by equation 2.8, at a headway of 90 s: on leaving the 17th station, going back.
    assert 90 * railway.demand.rates_at(7 * 3600)[16:, :16].sum() == pytest.approx(1949.7, abs=0.1)
    runs_s = [times_s[0] for key, times_s in railway.level_times_s.items() if "reversal" not in "".join(key)]
    assert np.sum(runs_s) * 1.04 == pytest.approx(3410 - 28 - 118, abs=3)
