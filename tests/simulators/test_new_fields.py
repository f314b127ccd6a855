"""The plant and the log of a study carry a field that a later release adds to a report."""

from collections import namedtuple
from importlib import util

from metropace.config.scenario import Scenario
from metropace.railway import observations
from metropace.simulators.plant import train_reports
from metropace.simulators.plant.plant import Plant
from metropace.studies.simulation import traffic_log

# The old fields are in another order too, so nothing can pass by its position.
Wider = namedtuple("Wider", [*sorted(observations.TrainReport._fields), "load"], defaults=[0.5])


def moving_plant(site):
    plant = Plant(site.railway, site.timetable, Scenario("plain"), seed=0)
    for _ in range(200):
        plant.step()
    return plant


def test_the_plant_reports_each_field_by_its_name(line4, monkeypatch):
    expected = [report._asdict() | {"load": 0.5} for report in moving_plant(line4).traffic().trains]
    monkeypatch.setattr(train_reports, "TrainReport", Wider)
    assert [report._asdict() for report in moving_plant(line4).traffic().trains] == expected
    assert {report["at_stop"] for report in expected} == {True, False}


def test_the_log_gives_a_new_field_back(line4, monkeypatch):
    traffic = moving_plant(line4).traffic()
    reports = (Wider(load=number, **report._asdict()) for number, report in enumerate(traffic.trains))
    traffic = traffic._replace(trains=tuple(reports))
    monkeypatch.setattr(observations, "TrainReport", Wider)
    copy = util.module_from_spec(traffic_log.__spec__)  # the module reads the fields when it is imported
    traffic_log.__spec__.loader.exec_module(copy)
    log = copy.TrafficLog()
    log.append(traffic)
    assert log[0] == traffic
