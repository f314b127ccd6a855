"""Train-km, departures and energy, which every display counts by the same code."""

import itertools
import math
import re
from dataclasses import replace
from pathlib import Path

import pytest

from metropace.control.snapshot import Snapshot
from metropace.control.view import Observer
from metropace.railway.observations import Quality, Quantity, Traffic, TrainReport
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.service.console.history import History
from metropace.service.daemon.daemon import Daemon
from metropace.service.monitoring.departures import PlatformDepartures
from metropace.service.monitoring.metrics import registry_for

ROOT = Path(__file__).parents[2]
START_S = 6 * 3600
KWH = 3.6e6


class OneTrain:
    """A train that is due to leave a stop every 200 s, and the console's and the metrics' counts of it."""

    def __init__(self, railway):
        self.line = railway.line
        self.stops = railway.line.routes["To Luz"][1:6]
        self.legs = [railway.line.legs[key] for key in itertools.pairwise(self.stops)]
        calls = tuple(
            Call(stop=stop, arrival_s=START_S + 200 * number - 30, departure_s=START_S + 200 * number)
            for number, stop in enumerate(self.stops)
        )
        self.timetable = Timetable((Trip(id="1", route="To Luz", train="A", calls=calls),))
        self.observer = Observer(railway)
        self.history = History(railway)
        self.platforms = PlatformDepartures()

    def seen(self, after_s, leg, along_m=None, left_after_s=None, quality=Quality.GOOD):
        """It is `along_m` into a leg, or else stands at the leg's start."""
        on = self.legs[leg]
        at_stop = along_m is None
        report = TrainReport(
            train="A",
            trip="1",
            stop=on.from_stop if at_stop else on.to_stop,
            at_stop=at_stop,
            ready=at_stop,
            track=on.track,
            position_m=on.from_m + on.direction * (along_m or 0),
            speed_m_s=0.0 if at_stop else 10.0,
            arrival_s=None,
            departure_s=None if left_after_s is None else START_S + left_after_s,
            time_s=START_S + after_s,
            quality=quality,
        )
        traffic = Traffic(time_s=START_S + after_s, trains=(report,))
        view = self.observer.see(Snapshot(timetable=self.timetable, traffic=traffic))
        assert bool(view.trains) is (quality is Quality.GOOD), view.doubts
        self.history.note(view)
        self.platforms.note(view)

    @property
    def metres(self):
        return pytest.approx(1000 * self.history.totals()["train_km"], abs=5)


@pytest.fixture
def train(line4):
    return OneTrain(line4.railway)


def test_a_position_that_wavers_adds_no_distance(train):
    for second, along_m in enumerate([100, 120, 110, 130, 120, 140]):
        train.seen(20 + second, leg=0, along_m=along_m)
    assert train.metres == 40


def test_the_legs_that_a_train_ran_in_doubt_are_counted_when_it_is_believed_again(train):
    train.seen(20, leg=0, along_m=100)
    train.seen(21, leg=0, along_m=110, quality=Quality.INVALID)
    train.seen(430, leg=2, along_m=250)
    assert train.metres == train.legs[0].length_m - 100 + train.legs[1].length_m + 250


def test_a_departure_counts_once_however_often_it_is_reported_or_corrected(train):
    train.seen(39, leg=0)
    train.seen(41, leg=0, along_m=1, left_after_s=40)
    train.seen(42, leg=0, along_m=3, left_after_s=40)
    train.seen(43, leg=0, along_m=6, left_after_s=40.5)
    totals = train.history.totals()
    assert (totals["departures"], totals["punctual_percent"]) == (1, 0)
    assert train.platforms.last[train.stops[0]].delay_s == 40
    assert train.platforms.before == {}


def test_a_departure_from_before_the_start_has_a_delay_but_is_not_in_the_totals(train):
    train.seen(20, leg=0, along_m=100, left_after_s=5)
    assert train.platforms.last[train.stops[0]].delay_s == 5
    assert train.history.totals()["departures"] == 0


@pytest.mark.parametrize(("inverter_v", "net_kwh"), [(1700, 5 - 3 + 1), (math.inf, 5 + 1)])
def test_the_console_nets_what_an_inverter_returns_and_the_counter_only_rises(line4, inverter_v, net_kwh):
    network = line4.railway.network
    substations = tuple(replace(each, inverter_v=inverter_v) for each in network.substations)
    railway = replace(line4.railway, network=replace(network, substations=substations))
    daemon = Daemon(replace(line4, railway=railway), "rt")
    registry = registry_for(daemon)
    history = History(railway)
    feed = daemon.feeds[0]
    feed.status.connected = True
    name = feed.link.substation
    counted_kwh = []
    for second, kwh in enumerate([500, 505, 502, 503]):
        feed.put(Quantity.ENERGY, kwh * KWH / feed.link.points[Quantity.ENERGY].factor, Quality.GOOD, None)
        history.note(replace(daemon.view, time_s=second, substations={name: feed.readings()}))
        counter_j = registry.get_sample_value(
            "metropace_substation_energy_joules_total", {"substation": name}
        )
        counted_kwh.append(counter_j / KWH)
    assert counted_kwh == pytest.approx([0, 5, 5, 6])
    assert history.totals()["energy_kwh"] == net_kwh


def test_no_display_reaches_the_controller_through_the_daemon():
    """The import rules cannot see an attribute."""
    files = [ROOT / "cli/board.py"]
    for folder in ("console", "http", "monitoring"):
        files += (ROOT / "service" / folder).glob("*.py")
    assert len(files) > 10
    assert [file.name for file in files if re.search(r"daemon\.controller\b", file.read_text("utf-8"))] == []
