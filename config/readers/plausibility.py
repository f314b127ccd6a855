"""Whether a site's numbers, each within its own range, make a railway together."""

import itertools

import numpy as np

from metropace.config.problems import Where
from metropace.config.readers.folder import Folder
from metropace.railway.errors import ImpossibleRun, RailwayError
from metropace.railway.line import Leg
from metropace.railway.model import Railway
from metropace.railway.physics.loadflow import LoadFlow
from metropace.railway.physics.runs import flat_out
from metropace.railway.physics.standing import standing_power_w
from metropace.railway.regular_service import Service
from metropace.railway.timetable import Timetable, most_at_once

LONGEST_RUN_S = 12 * 3600  # between two stops. A night train takes less
LONGEST_CYCLE_S = 24 * 3600  # a regular service comes round within its day


def check_physics(folder: Folder, railway: Railway) -> None:
    flow = railway.network and LoadFlow(railway.network, railway.line.tracks)
    impossible = []
    for where, row in folder.tables["legs"]:
        course = railway.courses[row.from_stop, row.to_stop]
        leg = course.leg
        try:
            run_s = flat_out(course).run_s
        except ImpossibleRun as failure:
            impossible.append((where, str(failure)))
        else:
            if not run_s <= LONGEST_RUN_S:
                took = f"its {leg.length_m:,.0f} m take {run_s / 3600:,.1f} hours flat out"
                impossible.append((where, f"{leg.name}: {took}, and the limit is {LONGEST_RUN_S // 3600}"))
        if flow and not np.all(flow.supplied(leg.track, leg.from_m + leg.direction * course.distance_m)):
            folder.problems.warn(where, "", f"no substation in service feeds all of {leg.name}")
    if len(impossible) > max(2, len(railway.courses) / 2):  # then the train is at fault, not the legs
        cause = f"cannot run {len(impossible)} legs, so check its figures and their units; {impossible[0][1]}"
        folder.document.error(("train",), cause)
    else:
        for where, cause in impossible:
            folder.problems.error(where, "to_stop", cause)


def check_service(folder: Folder, railway: Railway, service: Service) -> None:
    """Refuse a service that could never run, or never be laid out. Every leg must be possible."""
    line, error = railway.line, folder.document.error
    legs = [line.legs[key] for route in service.routes for key in itertools.pairwise(line.routes[route])]
    cycle_s = service.cycle_s(railway)
    if cycle_s > LONGEST_CYCLE_S:
        cause = f"one cycle takes {cycle_s / 3600:,.1f} hours, and the limit is {LONGEST_CYCLE_S // 3600}"
        error(("service", "routes"), f"{cause}; check the dwells and the speeds")
        return
    try:
        service.check_size(railway)
    except RailwayError as failure:
        error(("service", "trains"), str(failure))

    where = folder.document.where("service", "trains")
    headway_s = cycle_s / service.trains
    stops = [line.stops[leg.from_stop] for leg in legs]
    tightest = max(stops, key=lambda stop: stop.dwell_s / stop.berths)
    # These are only warnings: `--trains` stands in for the number, and a planner takes it as the most.
    if tightest.dwell_s / tightest.berths > headway_s:
        cause = f"a headway of {headway_s:.0f} s is shorter than the stay at {tightest.id!r}"
        folder.problems.warn(where, "service.trains", cause)
    elif crowding := _lack_of_room(railway, service.trains, legs):
        folder.problems.warn(where, "service.trains", crowding)


def check_train_length(folder: Folder, railway: Railway, trains: int) -> None:
    """Refuse trains that fill the line because each is longer than any leg. They could never move."""
    legs = list(railway.line.legs.values())
    shorter = sum(leg.length_m < railway.stock.length_m for leg in legs)
    if shorter == len(legs) and (cause := _lack_of_room(railway, trains, legs)):
        folder.document.error(("train", "length_m"), f"is longer than every leg, and {cause}")
    elif shorter > len(legs) / 2:
        cause = f"is longer than {shorter} of the {len(legs)} legs, so trains may block each other"
        folder.problems.warn(folder.document.where("train", "length_m"), "train.length_m", cause)


def _lack_of_room(railway: Railway, trains: int, legs: list[Leg]) -> str | None:
    train_m = railway.stock.length_m
    track_m = sum(leg.length_m for leg in legs)
    if trains < 2 or trains * (train_m + railway.settings.limits.separation_m) <= track_m:
        return None
    return f"{trains} trains of {train_m:,.0f} m have no room to move on {track_m:,.0f} m of track"


def warn_of_tight_times(folder: Folder, railway: Railway, timetable: Timetable) -> None:
    too_fast = {}
    for trip in timetable.trips:
        for before, after in itertools.pairwise(trip.calls):
            least_s = railway.level_times_s[before.stop, after.stop][0]
            if after.arrival_s - before.departure_s < least_s - 0.5:
                too_fast[before.stop, after.stop] = (
                    f"trip {trip.id!r} allows less than the {least_s:.1f} s that"
                )
    for key, cause in too_fast.items():
        folder.problems.warn(
            Where(folder.path / "timetable.csv"), "", f"{cause} {railway.line.legs[key].name} takes"
        )


def warn_of_power_limits(folder: Folder, railway: Railway, trains: int) -> None:
    """Warn of a limit that the fleet's auxiliaries alone would pass, or that can bind nothing."""
    full, network = railway.settings.full, railway.network
    standing_kw = trains * railway.stock.auxiliary_w / 1e3

    def warn(key: str, cause: str) -> None:
        folder.problems.warn(folder.document.where("full", key), f"full.{key}", cause)

    if full.line_limit_kw and network is None:
        warn("line_limit_kw", "the site has no substations, so this limit binds only what the trains ask for")
    elif full.line_limit_kw and full.line_limit_kw < standing_kw:
        drawn = f"the {standing_kw:,.0f} kW that {trains} trains draw while they stand"
        warn("line_limit_kw", f"{full.line_limit_kw:,g} kW is below {drawn}, so it cannot be kept")
    feeding = [each.name for each in network.substations if each.in_service] if network else []
    for name, limit_kw in full.substation_limits_kw.items():
        if name not in feeding:
            warn("substation_limits_kw", f"{name!r} is out of service, so its limit binds nothing")
        elif limit_kw < (share_kw := standing_power_w(railway, standing_kw * 1e3, name) / 1e3):
            drawn = f"the {share_kw:,.0f} kW that {trains} trains draw from it while they stand"
            warn("substation_limits_kw", f"{limit_kw:,g} kW at {name!r} is below {drawn}")


def most_trains(timetable: Timetable) -> int:
    """Count the trains that are on trips at once, at the peak."""
    return most_at_once((trip.calls[0].departure_s, trip.calls[-1].arrival_s) for trip in timetable.trips)
