"""Trains that work other trips than the timetable gives them."""

from metropace.control.controller import Controller
from metropace.railway.timetable import Call, Timetable, Trip
from support.straight_line import snapshot, standing, straight_railway


def trip(name, train, stops, first_s):
    calls = (Call(f"S{stop}", first_s + 90 * n - 24, first_s + 90 * n) for n, stop in enumerate(stops))
    return Trip(id=name, route="east", train=train, calls=tuple(calls))


TRIPS = Timetable(
    (
        trip("a1", "A", (0, 1, 2), 1000),
        trip("a2", "A", (2, 3, 4), 1180),
        trip("a3", "A", (4, 5), 1360),
        trip("b1", "B", (0, 1, 2), 1150),
        trip("b2", "B", (2, 3, 4), 1330),
    )
)


def on(train, trip, stop):
    return standing(train, stop, arrival_s=1100)._replace(trip=trip)


def after(*messages, timetable=TRIPS):
    controller = Controller(straight_railway(), "conventional")
    for number, reports in enumerate(messages):
        commands = controller.step(snapshot(timetable, 1150 + number, *reports)).commands
    view = controller.view()
    workers = {each.id: each.train for each in view.timetable.trips}
    return workers, {(each.train, each.trip, each.stop) for each in commands}, dict(view.doubts)


def test_a_spare_takes_a_duty_over_from_the_trip_that_it_reports_while_the_late_train_finishes_its_own():
    workers, commands, doubts = after([on("A", "a1", 1), on("spare", "a2", 2)])
    assert workers == {"a1": "A", "a2": "spare", "a3": "spare", "b1": "B", "b2": "B"}
    assert (commands, doubts) == ({("A", "a1", "S1"), ("spare", "a2", "S2")}, {})


def test_two_trains_swap_their_duties():
    workers, commands, doubts = after(
        [on("A", "a1", 1), on("B", "b1", 0)], [on("A", "b2", 2), on("B", "a2", 3)]
    )
    assert workers == {"a2": "B", "a3": "B", "b2": "A"}
    assert (commands, doubts) == ({("A", "b2", "S2"), ("B", "a2", "S3")}, {})


def test_a_trip_that_two_trains_report_stays_with_its_own():
    workers, commands, doubts = after([on("A", "a1", 1), on("spare", "a1", 0)])
    assert set(workers.values()) == {"A", "B"}
    assert (commands, doubts) == ({("A", "a1", "S1")}, {"spare": "fitting no timetable"})


def test_a_train_that_was_missing_gets_its_own_trip_back_from_a_double():
    _, commands, doubts = after([on("double", "a1", 1)], [on("double", "a1", 1), on("A", "a1", 1)])
    assert (commands, doubts) == ({("A", "a1", "S1")}, {"double": "fitting no timetable"})


def test_a_wrong_trip_in_one_message_takes_nothing_for_good():
    sound = [on("A", "a2", 3), on("B", "b1", 1)]
    workers, _, doubts = after(sound, [on("A", "a2", 3), on("B", "a1", 1)], sound)
    assert {name: workers[name] for name in ("a2", "a3", "b1", "b2")} == {
        "a2": "A",
        "a3": "A",
        "b1": "B",
        "b2": "B",
    }
    assert doubts == {}


def test_a_trip_that_does_not_call_at_the_trains_stop_is_not_handed_over():
    _, commands, doubts = after([on("spare", "a3", 1)])
    assert (commands, doubts) == (set(), {"spare": "fitting no timetable"})
