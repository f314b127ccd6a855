"""A GTFS-Realtime feed as the ATS. Expected values are worked by hand from `support.realtime`'s timetable."""

import contextlib
import itertools
import logging
import math
import time
from dataclasses import replace

import pytest
from aiohttp import web
from hypothesis import given, settings
from hypothesis import strategies as st

from metropace.adapters.gtfs.ats import RealtimeAts
from metropace.adapters.link import PlantClock
from metropace.config.links import LOOPBACK, RealtimeLink
from metropace.config.problems import BadInput
from metropace.config.site import load_site
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.tracker import Tracker
from metropace.service.daemon.daemon import Daemon
from metropace.service.logs import JsonFormatter
from metropace.studies.bench.waiting import running, until
from support.realtime import at, duplicate, leaves, message, record, update, vehicle, write_site

NOW = at("08:03:00")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return load_site(write_site(tmp_path_factory.mktemp("realtime") / "site"))


async def play(site, folder, *messages):
    """Gives the adapter, and each second's reports as the tracker placed them. It must believe them all."""
    clock, tracker, seconds = PlantClock(), Tracker(site.railway), []
    ats = RealtimeAts(site, RealtimeLink(paths=(record(folder, *messages),)), clock)

    def advanced():
        before = ats.latest()
        ats.advance()
        return ats.latest() is not before

    async with running(ats.run()):
        while not ats.ended:
            await until(advanced, every_s=0.001)
            view = ats.latest()
            tracker.update(Snapshot(view.timetable, view.traffic))
            assert not tracker.doubts
            assert tracker.trains.keys() == {report.train for report in view.traffic.trains}
            assert all(math.isnan(report.position_m) for report in view.traffic.trains)
            seconds.append({name: train.report for name, train in tracker.trains.items()})
            assert all(report.uncertainty for report in seconds[-1].values())
    return ats, seconds


def late(delay, event="departure", **stop):
    return {**stop, event: {"delay": delay}}


BY_START = {"route_id": "R", "start_time": "08:00:00", "start_date": "20240501"}

# The header's time, the entity, and then the train's name, stop, whether it stands there, and its delay.
FOLLOWED = {
    "a time": (NOW, update("t1", leaves("CN", at("08:04:45"))), ("t1", "C north", False, 45)),
    "a delay": (NOW, update("t1", late(70, stop_id="BN")), ("t1", "B north", True, 70)),
    "an arrival alone": (NOW, update("t1", late(30, "arrival", stop_id="CN")), ("t1", "C north", False, 30)),
    "no stop id": (NOW, update("t1", late(70, stop_sequence=20)), ("t1", "B north", True, 70)),
    "a wrong sequence": (
        NOW,
        update("t1", late(70, stop_id="BN", stop_sequence=30)),
        ("t1", "B north", True, 70),
    ),
    "a time against a delay": (
        NOW,
        update("t1", {"stop_id": "CN", "departure": {"time": at("08:04:45"), "delay": 5}}),
        ("t1", "C north", False, 45),
    ),
    "one time, just past": (
        NOW,
        update("t1", {"stop_id": "BN", "arrival": {"time": NOW - 11}, "departure": {"time": NOW - 11}}),
        ("t1", "B north", True, 49),
    ),
    "the trip's delay": (
        NOW,
        {"trip_update": {"trip": {"trip_id": "t1"}, "delay": 70}},
        ("t1", "B north", True, 70),
    ),
    "a run of frequencies": (
        at("09:03:00"),
        update("f", late(70, stop_id="BN"), start_time="9:00:00"),
        ("f@09:00:00", "B north", True, 70),
    ),
    "a run of frequencies off its grid": (
        at("09:10:30"),
        update("f", late(70, stop_id="BN"), start_time="09:07:30", schedule_relationship="UNSCHEDULED"),
        ("f@09:07:30", "B north", True, 70),
    ),
    "a vehicle on such a run": (
        at("09:10:30"),
        vehicle(
            "f", stop_id="BN", current_status="STOPPED_AT", trip={"trip_id": "f", "start_time": "09:07:30"}
        ),
        ("f@09:07:30", "B north", True, 70),
    ),
    "a route, a direction and a start": (
        NOW,
        update("", late(70, stop_sequence=20), **BY_START, direction_id=0),
        ("t1", "B north", True, 70),
    ),
    "a duplicate": (at("10:03:00"), duplicate(late(70, stop_sequence=20)), ("copy", "B north", True, 70)),
    "past midnight": (
        at("00:33:00", "2024-05-02"),
        update("owl", leaves("CN", at("00:34:45", "2024-05-02"))),
        ("owl", "C north", False, 45),
    ),
    "the next day's, while the last still runs": (
        at("00:33:00", "2024-05-02"),
        update("early", leaves("AN", at("00:33:10", "2024-05-02")), start_date="20240502"),
        ("early", "A", True, -1610),
    ),
    "after the clocks go forward": (
        at("04:03:00", "2024-03-10"),
        update("dawn", leaves("CN", at("04:04:45", "2024-03-10"))),
        ("dawn", "C north", False, 45),
    ),
    "after the clocks go back": (
        at("04:03:00", "2024-11-03"),
        update("dawn", late(70, stop_id="BN")),
        ("dawn", "B north", True, 70),
    ),
    "a standing vehicle": (
        NOW,
        vehicle("t1", stop_id="BN", current_status="STOPPED_AT"),
        ("t1", "B north", True, 70),
    ),
    "a vehicle with no status": (NOW, vehicle("t1", current_stop_sequence=30), ("t1", "C north", False, 15)),
    "coordinates alone": (
        NOW,
        vehicle("t1", position={"latitude": 40.012, "longitude": -74.0005}),  # a third of the way from B
        ("t1", "C north", False, 30),
    ),
    "an unknown trip": (
        NOW,
        update("x", leaves("CS", NOW + 10), leaves("AS", NOW + 250)),
        ("x", "C south", True, None),
    ),
    "an added trip between stops": (
        NOW,
        update("t1", leaves("CN", NOW + 60), schedule_relationship="ADDED"),
        ("t1", "C north", False, None),
    ),
}


@pytest.mark.parametrize(("now", "entity", "expected"), FOLLOWED.values(), ids=FOLLOWED)
async def test_a_trip_is_placed_and_its_delay_counts_from_the_published_time(
    site, tmp_path, now, entity, expected
):
    ats, seconds = await play(site, tmp_path / "feed", message(now, entity))
    (report,), (trip,) = seconds[0].values(), ats.summary()["trips"]
    assert (report.train, report.stop, report.at_stop) == expected[:3]
    assert trip["delay_s"] == pytest.approx(expected[3], abs=0.1)


LEFT_OUT = {
    "cancelled": update("t1", leaves("CN", NOW + 60), schedule_relationship="CANCELED"),
    "on another route": update("t1", leaves("CN", NOW + 60), route_id="Q"),
    "without a trip id": update("", leaves("CN", NOW + 60)),
    "stops that the site lacks": update("x", leaves("CN", NOW + 60), leaves("Z", NOW + 160)),
    "no one way": update("x", leaves("CS", NOW + 60)),
    "without usable times": vehicle("t1", stop_id="BN", timestamp=NOW - 600),
    "ended before": update("t1", leaves("DN", NOW - 3000)),
}


@pytest.mark.parametrize(("why", "entity"), LEFT_OUT.items(), ids=LEFT_OUT)
async def test_a_trip_that_is_left_out_is_counted_with_its_cause(site, tmp_path, why, entity):
    ats, seconds = await play(site, tmp_path / "feed", message(NOW, entity))
    ((cause, count),) = ats.summary()["left_out"].items()
    assert (why in cause, count, any(seconds)) == (True, 1, False)


TOMORROW = {"start_date": "20240502", "schedule_relationship": "CANCELED"}
TODAY = {
    "dated": update("t1", late(70, stop_id="BN"), start_date="20240501"),
    "undated": update("t1", late(70, stop_id="BN")),
    "a vehicle": vehicle("t1", stop_id="BN", current_status="STOPPED_AT"),
    "not in the timetable": update("x", leaves("BN", NOW + 10), leaves("CN", NOW + 130)),
}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("today", TODAY.values(), ids=TODAY)
async def test_tomorrows_cancellation_leaves_todays_train_alone(site, tmp_path, today, order):
    (entity,) = today.values()
    cancelled = update(entity["trip"]["trip_id"], **TOMORROW)
    messages = [message(NOW, *[cancelled, today][::order]), message(NOW + 5, cancelled)]
    ats, seconds = await play(site, tmp_path / "feed", *messages)
    assert [report.stop for report in seconds[0].values()] == ["B north"]
    assert ats.summary()["trips_left_out"] == 0


async def test_todays_cancellation_holds_although_tomorrows_trip_is_forecast(site, tmp_path):
    tomorrow = update("t1", late(0, stop_id="AN"), start_date="20240502")
    today = update("t1", start_date="20240501", schedule_relationship="CANCELED")
    ats, _ = await play(
        site, tmp_path / "feed", message(NOW, TODAY["dated"]), message(NOW + 5, tomorrow, today)
    )
    assert ats.summary()["left_out"] == {"cancelled": 1}


@pytest.mark.parametrize("twin", ["t1", "copy"])
async def test_an_added_trip_that_repeats_a_duplicate_is_ignored(site, tmp_path, twin):
    now = at("10:03:00")
    added = update(twin, leaves("BN", now + 10), leaves("CN", now + 130), schedule_relationship="ADDED")
    ats, _ = await play(site, tmp_path / "feed", message(now, added, duplicate(late(70, stop_id="BN"))))
    assert [(trip["trip"], trip["delay_s"]) for trip in ats.summary()["trips"]] == [("copy", 70)]


@pytest.mark.parametrize(
    ("has_directions", "direction", "stop", "found"),
    [
        (True, 0, {"stop_sequence": 20}, ["t1"]),
        (True, 1, {"stop_sequence": 20}, ["back"]),
        (False, 1, {"stop_id": "DS"}, ["back"]),
        (False, 1, {"stop_sequence": 20}, []),
    ],
)
async def test_two_trips_that_start_together_are_told_apart_by_direction_or_else_by_stops(
    tmp_path, has_directions, direction, stop, found
):
    folder = write_site(tmp_path / "site")
    with (folder / "timetable.csv").open("a") as timetable:
        timetable.write(
            "back,back,R,E,7:59:30,8:00,8:00,10,ES\nback,back,R,D south,8:01:30,8:02,8:02,20,DS\n"
        )
        timetable.write("back,back,R,C south,8:03:30,8:04,8:03:30,30,CS\n")
    if has_directions:
        (folder / "gtfs_trips.csv").write_text("gtfs_trip,direction_id\nt1,0\nback,1\n")
    entity = update("", late(70, **stop), **BY_START, direction_id=direction)
    _, seconds = await play(load_site(folder), tmp_path / "feed", message(NOW, entity))
    assert list(seconds[0]) == found


async def test_a_train_is_placed_through_revised_forecasts_and_a_skipped_stop(site, tmp_path):
    skipped = {"stop_id": "CN", "schedule_relationship": "SKIPPED"}
    messages = [
        message(NOW + age, update("t1", skipped, leaves("DN", at("08:06:00") + age // 6)))
        for age in range(0, 181, 30)
    ]
    _, seconds = await play(site, tmp_path / "feed", *messages)
    reports = [second["t1"] for second in seconds]
    # It runs at up to 20 m/s, and each message makes it 5 s later.
    assert all(-100 < b.position_m - a.position_m < 30 for a, b in itertools.pairwise(reports))
    assert (reports[0].position_m, reports[-1].position_m) == (2000, 3000)
    assert {report.stop for report in reports if report.at_stop} == {"D north"}


async def test_a_train_that_had_not_left_after_all_is_put_back(site, tmp_path):
    standing = vehicle("t1", stop_id="BN", current_status="STOPPED_AT")
    forecast = update("t1", leaves("BN", NOW + 5), leaves("CN", NOW + 125))
    _, seconds = await play(
        site, tmp_path / "feed", message(NOW, forecast), message(NOW + 30, forecast, standing)
    )
    assert (seconds[29]["t1"].stop, seconds[30]["t1"].stop) == ("C north", "B north")


events = st.fixed_dictionaries(
    {}, optional={"time": st.integers(NOW - 400, NOW + 600), "delay": st.integers(-400, 600)}
)
stop_ids = st.sampled_from(["AN", "BN", "BS", "CN", "CS", "DN", "EN", "Z", ""])
stops = st.fixed_dictionaries(
    {"stop_id": stop_ids, "arrival": events, "departure": events},
    optional={"stop_sequence": st.sampled_from([0, 10, 30, 50]), "schedule_relationship": st.integers(0, 2)},
)
names = st.sampled_from(["t1", "t2", "x"])
entities = st.builds(lambda name, own: update(name, *own), names, st.lists(stops, max_size=4)) | st.builds(
    vehicle, names, stop_id=stop_ids, current_status=st.integers(0, 2)
)


@settings(max_examples=60)
@given(st.lists(st.lists(entities, min_size=1, max_size=4), min_size=1, max_size=4))
async def test_the_tracker_believes_what_is_made_of_any_feed(site, tmp_path_factory, feed):
    messages = [message(NOW + 20 * number, *each) for number, each in enumerate(feed)]
    _, seconds = await play(site, tmp_path_factory.mktemp("any") / "feed", *messages)
    assert len(seconds) == 20 * len(feed) - 4


@contextlib.asynccontextmanager
async def serving(answer):
    application = web.Application()
    application.router.add_get("/{name}", answer)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.1)
    await runner.setup()
    try:
        await web.TCPSite(runner, LOOPBACK, 0).start()
        yield f"http://{LOOPBACK}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


@pytest.mark.parametrize("parameter", ["", "key"])
async def test_failed_and_stale_fetches_raise_alarms_that_clear(site, monkeypatch, caplog, parameter):
    monkeypatch.setenv("FEED_KEY", "s3cret")
    caplog.set_level(logging.DEBUG)
    fault, asked = None, set()

    async def answer(request):
        asked.add(request.path)
        if (request.query.get("key") if parameter else request.headers.get("x-api-key")) != "s3cret":
            return web.Response(status=403)
        now = round(time.time())
        entity = update("x", leaves("BN", now + 10), leaves("CN", now + 130))
        if request.path == "/positions":
            entity = vehicle("x", stop_id="BN", current_status="STOPPED_AT")
        return fault() if fault else web.Response(body=message(now, entity))

    async def cycle_until(condition):
        await until(lambda: daemon.timed_cycle() or condition())

    def cause(alarm):
        return getattr(daemon.alarms.standing.get((alarm, "ats")), "cause", "")

    async with serving(answer) as url:
        link = RealtimeLink((f"{url}/trips", f"{url}/positions"), (), 0.02, 60, 1000, None, "FEED_KEY")
        link = replace(link, key_parameter=parameter)
        daemon = Daemon(replace(site, realtime=link), "rt")
        async with running(daemon.ats.run()):
            for expected, fault in {  # noqa: B007  (the server reads it)
                "HTTP status 500": lambda: web.Response(status=500),
                "HTTP status 302": lambda: web.Response(status=302, headers={"Location": f"{url}/away"}),
                "not a GTFS-Realtime message": lambda: web.Response(text="<html>Sign in</html>"),
                "larger than": lambda: web.Response(body=bytes(2000)),
            }.items():
                await cycle_until(lambda expected=expected: expected in cause("link-down"))
            fault = lambda: web.Response(body=message(round(time.time()) - 600))  # noqa: E731
            await cycle_until(lambda: "s old" in cause("link-data"))
            assert daemon.snapshot is None
            fault = None
            await cycle_until(lambda: "x" in daemon.controller.tracker.trains and not daemon.alarms.standing)
    assert (asked, daemon.failures) == ({"/trips", "/positions"}, 0)
    assert "s3cret" not in "".join(map(JsonFormatter().format, caplog.records))


async def test_a_gap_in_a_recording_leaves_trains_uncommanded_until_it_ends(site, tmp_path):
    entity = update("t1", late(70, stop_id="BN"))
    link = RealtimeLink(paths=(record(tmp_path / "feed", message(NOW, entity), message(NOW + 200, entity)),))
    daemon, states = Daemon(replace(site, realtime=link), "rt", speed=200), []
    daemon.cycle_watchers.append(
        lambda _: states.append(
            (("link-data", "ats") in daemon.alarms.standing, len(daemon.controller.tracker.trains))
        )
    )
    await daemon.run()
    assert (states.count((True, 0)) > 90, states[-1][0], (False, 1) in states[-15:]) == (True, False, True)
    assert sum(stale for stale, _ in states) == 200 - 91


def test_a_missing_key_is_named(site):
    link = RealtimeLink((f"http://{LOOPBACK}:1/",), key_env="NO_SUCH_FEED_KEY")
    with pytest.raises(BadInput, match="NO_SUCH_FEED_KEY must hold the feed's key"):
        RealtimeAts(site, link, PlantClock())
