"""`run` on recorded GTFS-Realtime feeds, and the forecasts that the daemon publishes."""

import csv
import io
import json
import sqlite3
import zipfile
from contextlib import closing
from dataclasses import replace

import aiohttp
import pytest
from google.transit import gtfs_realtime_pb2 as wire

from metropace.cli.demo import busiest_hour_s
from metropace.config.links import LOOPBACK, RealtimeLink
from metropace.config.problems import BadInput
from metropace.config.scenario import load_scenario
from metropace.config.schema import Mode
from metropace.config.site import load_site
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.service.daemon.actions import ACTION
from metropace.service.daemon.daemon import Daemon
from metropace.service.http import web
from metropace.service.http.access import Access
from metropace.simulators.servers.host import Bench, BenchSetup
from metropace.studies.bench.loopback import on_loopback
from metropace.studies.bench.rig import Rig
from metropace.studies.bench.site_copies import edit
from metropace.studies.bench.waiting import running, until
from support.cli import metropace
from support.realtime import at, leaves, message, record, update, write_site
from support.sites import SAMPLE

NOW = at("08:03:00")
FEED = '\n[ats]\nadapter = "gtfs-realtime"\nsources = ["../feed"]\n'


@pytest.fixture
def folder(tmp_path):
    record(tmp_path / "feed", message(NOW, update("t1", leaves("BN", NOW + 10))))
    return write_site(tmp_path / "site", FEED)


def shadow(site, journal, *arguments):
    """Gives the summary, once the journal is found to hold its commands and to replay exactly."""
    result = metropace("run", site, *arguments, "--speed", 100, "--port", 0, "--journal", journal, "--json")
    assert result.status == 0, result.err
    assert "cycle failed" not in result.err
    assert "alarm" not in result.err
    summary = json.loads(result.out)
    with closing(sqlite3.connect(journal)) as database:
        assert (
            database.execute("SELECT count(*) FROM commands").fetchone()[0] == summary["commands_decided"] > 0
        )
        assert database.execute("SELECT count(*) FROM acknowledgements").fetchone()[0] == 0
    replayed = json.loads(metropace("replay", journal, "--json").out)
    assert (replayed["cycles"] > 15, replayed["mismatches"]) == (True, 0)
    return summary


def imported(public_data, tmp_path, feed, routes, date):
    arguments = ("--route", routes, "--date", date, "--out", tmp_path / "site")
    assert metropace("import", "gtfs", public_data(f"gtfs/{feed}/gtfs.zip"), *arguments).status == 0
    edit(tmp_path / "site/site.toml", '"coasting"', '"ceiling"')  # whose level tables are far quicker to make
    return tmp_path / "site"


@pytest.mark.slow
def test_barts_delays_match_its_feed(public_data, tmp_path):
    site = imported(public_data, tmp_path, "bart-2019", "1,3", "2019-08-07")
    recording = public_data("gtfs-rt/bart-2019-08-07")
    summary = shadow(site, tmp_path / "journal.sqlite", "--realtime", recording, "--controller", "rt")

    with zipfile.ZipFile(public_data("gtfs/bart-2019/gtfs.zip")) as archive:
        trips, times = (
            list(csv.DictReader(io.StringIO(archive.read(name).decode("utf-8-sig"))))
            for name in ("trips.txt", "stop_times.txt")
        )
    ours = {trip["trip_id"] for trip in trips if trip["route_id"] in ("1", "3")}
    published = {(row["trip_id"], row["stop_id"]): row["departure_time"] for row in times}
    last = {row["trip_id"]: row["stop_id"] for row in times}
    feed, expected = wire.FeedMessage.FromString((recording / "bart-trip-updates.pb").read_bytes()), {}
    for entity in feed.entity:
        if (trip := entity.trip_update.trip.trip_id) in ours:
            stop = entity.trip_update.stop_time_update[0]
            event = stop.arrival if stop.stop_id == last[trip] else stop.departure
            hours, minutes, _ = map(int, published[trip, stop.stop_id].split(":"))
            midnight = 1565161200  # 7 August 2019 in California
            expected[trip] = (event.time - midnight - hours * 3600 - minutes * 60, event.delay)
    found = {
        each["trip"]: (each["delay_s"], each["stated_delay_s"])
        for each in summary["trips"]
        if not each["added"]
    }
    assert found == expected
    assert summary["trips_matched"] + summary["trips_added"] + summary["trips_left_out"] == 91


@pytest.mark.slow
@pytest.mark.parametrize(
    ("routes", "recording"),
    [("7,7X", "nyc-7-2019-06-01"), ("L", "nyc-l-2017-03-13")],
)
def test_new_yorks_trips_are_followed_though_none_is_in_the_timetable(
    public_data, tmp_path, routes, recording
):
    site = imported(public_data, tmp_path, "nyc-l-7-2018", routes, "2018-09-12")
    journal = tmp_path / "journal.sqlite"
    summary = shadow(site, journal, "--realtime", public_data(f"gtfs-rt/{recording}"), "--controller", "rt")
    assert (summary["trips_matched"], summary["trips_added"] + summary["trips_left_out"]) == (0, 28)
    assert summary["trips_left_out"] <= 1  # a trip that has ended has no stop left


def test_a_site_may_name_its_feed(folder, tmp_path):
    assert metropace("check", folder).status == 0
    (trip,) = shadow(folder, tmp_path / "journal.sqlite", "--controller", "rt")["trips"]
    assert (trip["trip"], trip["stop"], trip["delay_s"]) == ("t1", "B north", 70)


@pytest.mark.parametrize(
    ("more", "arguments", "cause"),
    [
        (FEED, ["--mode", "live"], "can only be read"),
        (FEED + '[daemon]\nmode = "live"\n', [], "daemon.mode: a GTFS-Realtime feed can only be read"),
        ('[daemon]\nmode = "live"\n', ["--realtime", "feed"], "can only be read"),
        (FEED + "stale_s = 5\n", [], "poll_s ≤ stale_s"),
        (FEED + "pol_s = 5\n", [], "poll_s"),
        ("", ["--realtime", "nothing.pb"], "nothing.pb: No such file"),
        ("", ["--realtime", "site/site.toml"], "not a GTFS-Realtime message"),
        ("", ["--realtime", "site"], "no GTFS-Realtime trip updates"),
        ("", ["--realtime", f"ftp://{LOOPBACK}/feed"], "must be like https"),
        ("", ["--realtime", f"http://me:s3cret@{LOOPBACK}/"], "no login"),
        ("", ["--realtime", f"http://{LOOPBACK}/", "--realtime", "feed"], "not both"),
    ],
)
def test_bad_input_is_refused(tmp_path, monkeypatch, more, arguments, cause):
    monkeypatch.chdir(tmp_path)
    record(tmp_path / "feed", message(NOW))
    result = metropace("run", write_site(tmp_path / "site", more), *arguments)
    assert (result.status, cause in result.err, "s3cret" in result.err) == (2, True, False), result.err


def test_a_key_is_not_sent_in_the_clear(tmp_path):
    more = FEED.replace("../feed", "http://feed.invalid/") + 'key_env = "KEY"\n'
    with pytest.raises(BadInput, match="a key needs https"):
        load_site(write_site(tmp_path / "site", more))


async def test_neither_an_operator_nor_a_stored_state_makes_a_feed_live(folder, tmp_path):
    site, journal = load_site(folder), tmp_path / "journal.sqlite"
    go_live = ACTION.validate_python({"action": "mode", "mode": "live"})
    earlier = Daemon(replace(on_loopback(site), daemon=site.daemon), "rt", journal=journal)
    async with running(earlier.journal.run()):
        assert await earlier.act(go_live, "a test")
    daemon = Daemon(site, "rt", journal=journal)
    with pytest.raises(BadInput, match="can only be read"):
        await daemon.act(go_live, "a test")
    assert (earlier.live, daemon.live) == (True, False)


async def published(url):
    async with (
        aiohttp.ClientSession() as session,
        session.get(url.replace("/metrics", "/gtfs-realtime/trip-updates")) as response,
    ):
        return wire.FeedMessage.FromString(await response.read()) if response.ok else response.status


def times_s(feed):
    """Of the only trip: each stop's departure, or at the last its arrival, after the message's own time."""
    (entity,) = feed.entity
    stops = entity.trip_update.stop_time_update
    return {
        stop.stop_id: (stop.departure.time or stop.arrival.time) - feed.header.timestamp for stop in stops
    }


@pytest.mark.parametrize("mode", Mode)
async def test_a_hold_moves_the_forecast_only_if_it_is_sent(tmp_path, mode):
    site = on_loopback(load_site(write_site(tmp_path / "site", "[limits]\ncommand_lifetime_s = 200\n")))
    trips = tuple(trip for trip in site.timetable.trips if trip.id == "f@09:00:00")
    site = replace(
        site, listed_timetable=Timetable(trips), daemon=site.daemon.model_copy(update={"mode": mode})
    )
    rig = Rig(site)
    async with rig.bench.serving(), rig.daemon_running(Daemon(site, "conventional", speed=0.01)):
        assert await published(rig.url) == 503
        await rig.step(2)
        before = await published(rig.url)
        await rig.act(action="hold", train="f@09:00:00")
        await rig.step()
        after = await published(rig.url)
    trip, stops = before.entity[0].trip_update.trip, before.entity[0].trip_update.stop_time_update
    assert (trip.trip_id, trip.start_time, trip.route_id) == ("f", "09:00:00", "R")
    assert [(stop.stop_sequence, stop.departure.delay) for stop in stops[:4]] == [
        (n, 20) for n in (10, 20, 30, 40)
    ]
    assert times_s(before)["AN"] == 29
    if mode is Mode.LIVE:
        assert times_s(after)["AN"] == 200
        assert all(times_s(after)[stop] > time_s + 50 for stop, time_s in times_s(before).items())
    else:
        assert times_s(after) == {stop: time_s - 1 for stop, time_s in times_s(before).items()}


async def test_forecasts_from_a_feed_keep_its_ids_and_skipped_stops(folder, tmp_path):
    skipped = {"stop_id": "CN", "schedule_relationship": "SKIPPED"}
    added = update("x", leaves("CS", NOW + 10), leaves("AS", NOW + 250))
    recording = record(tmp_path / "more", message(NOW, update("t1", leaves("BN", NOW + 10), skipped), added))
    daemon = Daemon(replace(load_site(folder), realtime=RealtimeLink(paths=(recording,))), "rt", speed=0.01)
    async with running(daemon.ats.run()), web.serving(daemon, LOOPBACK, 0, Access({})) as url:
        await until(lambda: daemon.timed_cycle() or daemon.snapshot)
        feed = await published(url)
    timetabled, extra = (entity.trip_update for entity in feed.entity)
    assert (feed.header.timestamp, timetabled.trip.start_date) == (NOW, "20240501")
    calls = [(stop.stop_id, stop.schedule_relationship) for stop in timetabled.stop_time_update]
    assert calls == [("BN", 0), ("CN", wire.TripUpdate.StopTimeUpdate.SKIPPED), ("DN", 0), ("EN", 0)]
    assert extra.trip.schedule_relationship == wire.TripDescriptor.NEW
    assert [stop.stop_id for stop in extra.stop_time_update] == ["CS", "AS"]
    assert extra.trip.route_id == "R"
    assert all(
        stop.stop_sequence and stop.arrival.time and stop.departure.time for stop in extra.stop_time_update
    )


async def test_displays_show_a_feeds_train_where_the_controller_places_it(folder, tmp_path):
    # It is due at C a least dwell before it leaves, at 08:04:45, and so left B 90 s earlier.
    now = at("08:04:00")
    recording = record(tmp_path / "more", message(now, update("t1", leaves("CN", at("08:05:05")))))
    daemon = Daemon(replace(load_site(folder), realtime=RealtimeLink(paths=(recording,))), "rt", speed=0.01)
    async with running(daemon.ats.run()), web.serving(daemon, LOOPBACK, 0, Access({})) as url:
        await until(lambda: daemon.timed_cycle() or daemon.snapshot)
        daemon.timed_cycle()
        async with aiohttp.ClientSession(raise_for_status=True) as session:
            metrics = await (await session.get(url)).text()
            live = await (await session.get(url.replace("/metrics", "/api/v1/live"))).text()
    assert "NaN" not in live + metrics
    (train,) = json.loads(live)["trains"]
    assert (train["from_stop"], train["stop"], train["doubt"]) == ("B north", "C north", None)
    assert train["share"] == pytest.approx(0.5, abs=0.03)
    assert not daemon.alarms.standing


async def test_a_site_from_no_feed_publishes_its_own_names():
    site = on_loopback(replace(load_site(SAMPLE), links=()))
    rig = Rig(site)
    async with rig.bench.serving(), rig.daemon_running(Daemon(site, "rt", speed=0.01)):
        await rig.step(2)
        feed = await published(rig.url)
    first = feed.entity[0].trip_update
    assert first.trip.trip_id == "A2"  # A1 only comes from the depot
    assert [stop.stop_id for stop in first.stop_time_update] == [
        "Oeste platform",
        "Junção down",
        "Colina platform",
    ]


def test_the_busiest_hour_is_found():
    def trip(number, hour):
        return Trip(
            str(number),
            "",
            str(number),
            (Call("a", hour * 3600, hour * 3600), Call("b", *[hour * 3600 + 3600] * 2)),
        )

    assert busiest_hour_s(Timetable(tuple(map(trip, range(6), (5, 6, 7.5, 7.5, 7.5, 9))))) == 7.5 * 3600


def test_the_bench_starts_at_a_given_time(folder):
    site = on_loopback(load_site(folder))
    site = replace(site, listed_timetable=Timetable(tuple(t for t in site.timetable.trips if t.id[0] == "t")))
    bench = Bench(BenchSetup(site, load_scenario("calm", site), start_s=8 * 3600 + 360))
    traffic = bench.director.traffic()
    assert (traffic.time_s, len(traffic.trains), site.realtime) == (8 * 3600 + 360, 2, None)
    assert "outside the service" in metropace("demo", folder, "--start", "00:10").err
