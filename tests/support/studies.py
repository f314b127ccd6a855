from dataclasses import replace

from metropace.config.scenario import load_scenario
from metropace.control.plans.circuit import find_circuit
from metropace.control.plans.plan import Conditions
from metropace.studies.simulation.loop import Case, run_case


def simulate(site, controller, scenario="everyday", events=(), wrap=None, **case):
    story = load_scenario(scenario, site)
    story = replace(story, events=(*story.events, *events))
    return run_case(Case(site, controller, story, keep_positions=True, **case), wrap)


def keeping_commands(sent):
    """A `wrap` for `simulate` that adds each command to the list."""

    def wrap(step):
        def listen(snapshot):
            decision = step(snapshot)
            sent.extend(decision.commands)
            return decision

        return listen

    return wrap


def conditions(site, trains):
    timetable = replace(site.service, trains=trains).timetable(site.railway)
    return Conditions(find_circuit(timetable, site.railway.line, site.start_s))


def seconds_stopped_in_tunnel(recording):
    return sum(
        train.speed_m_s == 0 and not train.at_stop for each in recording.traffic for train in each.trains
    )


def platform_times(site):
    """The timetable as passengers see it, to the second."""
    stops = site.railway.line.stops
    trips = {
        (trip.id, trip.train): [
            (stops[stop].station, round(arrival_s), round(departure_s))
            for stop, arrival_s, departure_s in trip.calls
            if stops[stop].kind == "platform"
        ]
        for trip in site.timetable.trips
    }
    return {key: calls for key, calls in trips.items() if len(calls) > 1}
