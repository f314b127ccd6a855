"""The daemon's GTFS-Realtime feed, against the static feed that it refers to."""

import csv
import datetime
import io
import time
import zipfile
from dataclasses import replace

import pytest
from google.transit import gtfs_realtime_pb2 as wire

from metropace.adapters.ats import AtsView, SuppliedAts
from metropace.adapters.link import LinkStatus
from metropace.config.exchange.gtfs.export import export_feed
from metropace.config.links import LOOPBACK, RealtimeLink
from metropace.config.site import load_site
from metropace.railway.observations import Quality, Traffic, TrainReport
from metropace.railway.timetable import Call, Timetable
from metropace.service.daemon.daemon import Daemon
from metropace.service.http.trip_updates import TripUpdates
from metropace.studies.bench.site_copies import edit
from metropace.studies.bench.waiting import running, until
from support.cli import metropace
from support.feeds import DAY, write_feed
from support.own_levels import shuttle
from support.realtime import at, duplicate, message, record, update, write_site

UNSCHEDULED_STOP = wire.TripUpdate.StopTimeUpdate.UNSCHEDULED


class StillAts:
    """Its one train stands at the first stop of a trip, 5 s before it is due out."""

    def __init__(self, site, trip, origin_s):
        self.status = LinkStatus("ats", "test", connected=True)
        first = trip.calls[0]
        leg = site.railway.line.legs[first.stop, trip.calls[1].stop]
        gives_timetable = site.railway.ats.gives_timetable
        report = TrainReport(
            train=trip.train,
            trip=trip.id if gives_timetable else "",
            stop=first.stop,
            at_stop=True,
            ready=True,
            track=leg.track,
            position_m=leg.from_m,
            speed_m_s=0.0,
            arrival_s=first.arrival_s,
            departure_s=None,
            time_s=first.departure_s - 5,
            quality=Quality.GOOD,
        )
        timetable = Timetable((trip,) if gives_timetable else ())
        self.view = AtsView(timetable, Traffic(report.time_s, (report,)), received_s=0.0, origin_s=origin_s)
        self.clock = None

    def latest(self):
        return self.view._replace(received_s=self.clock.now_s())


def feed_of(site, trip, origin_s=None):
    ats = StillAts(site, trip, origin_s)
    daemon = Daemon(replace(site, ats=SuppliedAts(LOOPBACK, 0, supplied=ats)), "conventional", speed=0.01)
    ats.clock = daemon.clock
    daemon.timed_cycle()
    assert daemon.failures == 0
    return wire.FeedMessage.FromString(TripUpdates(daemon).latest())


def trip_named(site, name):
    return next(trip for trip in site.timetable.trips if trip.id == name)


def test_stops_have_the_ids_and_sequences_of_the_exported_feed(tmp_path):
    site = load_site(
        shuttle(tmp_path, [])
    )  # each platform has its station's name, and a trip ends at its start
    with zipfile.ZipFile(io.BytesIO(export_feed(site, datetime.date(2026, 3, 4)).content)) as archive:
        rows = list(csv.DictReader(io.StringIO(archive.read("stop_times.txt").decode())))
    exported = [(row["stop_id"], int(row["stop_sequence"])) for row in rows if row["trip_id"] == "01-003"]
    (entity,) = feed_of(site, trip_named(site, "01-003")).entity
    assert [(stop.stop_id, stop.stop_sequence) for stop in entity.trip_update.stop_time_update] == exported
    assert exported[-1] == ("A platform", 4)


def test_an_empty_run_is_not_published(tmp_path):
    site = load_site(shuttle(tmp_path, []))
    assert not feed_of(site, trip_named(site, "01-003")._replace(route="empty")).entity


@pytest.mark.parametrize("days_forgotten", [0, 3])
@pytest.mark.parametrize("start_h", [4, -3])
def test_times_count_from_the_atss_own_start_of_day(tmp_path, monkeypatch, start_h, days_forgotten):
    site = load_site(write_site(tmp_path / "site"))
    trip = trip_named(site, "t1")
    shift_s = start_h * 3600
    calls = tuple(Call(c.stop, c.arrival_s - shift_s, c.departure_s - shift_s) for c in trip.calls)
    monkeypatch.setattr(time, "time", lambda: at("08:00:15"))
    origin_s = at("00:00:00") + shift_s - days_forgotten * 86_400
    feed = feed_of(site, trip._replace(calls=calls), origin_s)
    published = feed.entity[0].trip_update
    departure = published.stop_time_update[0].departure
    assert (feed.header.timestamp, published.trip.start_date) == (at("08:00:15"), "20240501")
    assert (departure.time, departure.delay) == (at("08:00:20"), 20)


@pytest.mark.parametrize(("exact_times", "relationship"), [("0", "UNSCHEDULED"), ("1", "SCHEDULED")])
def test_a_run_of_frequencies_is_unscheduled_unless_its_times_are_exact(tmp_path, exact_times, relationship):
    frequencies = [
        "trip_id,start_time,end_time,headway_secs,exact_times",
        f"t,08:00:00,08:20:00,600,{exact_times}",
    ]
    trips = ["route_id,service_id,trip_id,direction_id", "M,week,t,1"]
    static = write_feed(tmp_path / "feed.zip", frequencies=frequencies, trips=trips)
    arguments = ("--route", "M", "--date", DAY, "--out", tmp_path / "site")
    assert metropace("import", "gtfs", static, *arguments).status == 0
    edit(tmp_path / "site/site.toml", '"coasting"', '"ceiling"')
    site = load_site(tmp_path / "site")
    assert site.gtfs.directions == {"t": 1}
    published = feed_of(site, trip_named(site, "t@08:10:00")).entity[0].trip_update
    assert wire.TripDescriptor.ScheduleRelationship.Name(published.trip.schedule_relationship) == relationship
    assert (published.trip.trip_id, published.trip.start_time) == ("t", "08:10:00")
    kinds = {stop.schedule_relationship == UNSCHEDULED_STOP for stop in published.stop_time_update}
    assert kinds == {relationship == "UNSCHEDULED"}
    assert published.stop_time_update[0].departure.HasField("delay") == (relationship == "SCHEDULED")


async def republished(tmp_path, now, entity):
    link = RealtimeLink(paths=(record(tmp_path / "feed", message(now, entity)),))
    daemon = Daemon(replace(load_site(write_site(tmp_path / "site")), realtime=link), "rt", speed=0.01)
    async with running(daemon.ats.run()):
        await until(lambda: daemon.timed_cycle() or daemon.snapshot)
    (entity,) = wire.FeedMessage.FromString(TripUpdates(daemon).latest()).entity
    return entity.trip_update


async def test_a_duplicate_is_published_as_one(tmp_path):
    published = await republished(
        tmp_path, at("10:03:00"), duplicate({"stop_id": "BN", "departure": {"delay": 70}})
    )
    copy = published.trip_properties
    assert (published.trip.trip_id, published.trip.schedule_relationship) == (
        "t1",
        wire.TripDescriptor.DUPLICATED,
    )
    assert (copy.trip_id, copy.start_date, copy.start_time) == ("copy", "20240501", "10:00:00")
    departure = published.stop_time_update[0].departure
    assert departure.time - departure.delay == at("10:02:00")


async def test_an_estimated_time_carries_its_uncertainty_and_a_measured_one_none(tmp_path):
    entity = update("t1", {"stop_id": "CN", "departure": {"delay": 45}})
    coming, later, _ = (await republished(tmp_path, at("08:03:00"), entity)).stop_time_update
    assert (coming.stop_id, coming.arrival.uncertainty, coming.departure.uncertainty) == ("CN", 15, 15)
    assert not later.arrival.HasField("uncertainty")  # which the reference reads as unknown
    site = load_site(tmp_path / "site")
    measured = feed_of(site, trip_named(site, "t1")).entity[0].trip_update.stop_time_update[0]
    assert not measured.departure.HasField("uncertainty")


def test_trips_that_the_controller_lays_out_are_published_as_new_ones(tmp_path):
    site = load_site(shuttle(tmp_path, [], settings='[ats]\ngives = ["speed", "ready"]'))
    updates = [entity.trip_update for entity in feed_of(site, trip_named(site, "01-003")).entity]
    assert {(each.trip.schedule_relationship, each.trip.route_id) for each in updates} == {
        (wire.TripDescriptor.NEW, "ring")
    }
    assert not {each.trip.trip_id for each in updates} & {trip.id for trip in site.timetable.trips}
    stops = [stop for each in updates for stop in each.stop_time_update]
    assert [stop.stop_id for stop in updates[-1].stop_time_update] == [f"{name} platform" for name in "ABCA"]
    assert not any(stop.departure.HasField("delay") or stop.arrival.HasField("delay") for stop in stops)
