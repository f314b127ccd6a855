"""What a report draws of one run."""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from metropace.control.plans.actrem import zone_of
from metropace.railway.corridors import Corridor, corridors
from metropace.railway.physics.kernel import Floats
from metropace.railway.units import J_PER_KWH
from metropace.studies.measures.calls import all_calls
from metropace.studies.simulation.recording import Recording, line_series

PATH_STEP_S = 5
HOUR_S = 3600
LONGEST_DIAGRAM_S = 7200
SPELLS_S = (1, 5, 15, 60, 300, 900)
MOST_SPELLS = 400


class Zones(NamedTuple):
    """The thesis's accounting, in kWh: only motoring in the same zone reuses braking energy."""

    consumed: float
    regenerated: float
    reused_in_zone: float


class Spells(NamedTuple):
    """The measured period in equal parts, so that a day takes no more room on a page than an hour."""

    length_s: int
    times_s: Floats
    trains: Floats  # the most in service
    mean_kw: Floats | None  # a column for each substation
    peak_kw: Floats | None


class Pictures(NamedTuple):
    """What a page needs of one run, once its recording is gone."""

    corridors: list[Corridor]
    spells: Spells
    late_s: Floats  # in each spell, the most by which a train arrived behind the timetable
    zones: Zones


def pictures_of(recording: Recording) -> Pictures:
    plant = recording.plant
    spells = _spells(recording)
    samples = recording.traffic[_drawn_seconds(recording)]
    late_s = np.zeros(len(spells.times_s))
    for call in all_calls(recording):
        if call.arrival_s >= recording.start_s:
            spell = min(int(call.arrival_s - recording.start_s) // spells.length_s, len(late_s) - 1)
            late_s[spell] = max(late_s[spell], call.arrival_s - call.visit.arrival_s)
    return Pictures(
        corridors=corridors(plant.railway.line, plant.timetable, samples),
        spells=spells,
        late_s=late_s,
        zones=zone_accounting(recording),
    )


def _drawn_seconds(recording: Recording) -> slice:
    """Choose, of a long period, the hour with most timetabled departures: the same for every controller."""
    if len(recording.traffic) <= LONGEST_DIAGRAM_S:
        return slice(None, None, PATH_STEP_S)
    times_s = np.sort([call.departure_s for trip in recording.timetable.trips for call in trip.calls])
    starts = np.arange(0, len(recording.traffic) - HOUR_S, 60)
    before = np.searchsorted(times_s, recording.start_s + starts)
    after = np.searchsorted(times_s, recording.start_s + starts + HOUR_S)
    first = int(starts[(after - before).argmax()])
    return slice(first, first + HOUR_S, PATH_STEP_S)


def _spells(recording: Recording) -> Spells:
    seconds = len(recording.trains)
    length_s = next((each for each in SPELLS_S if seconds <= MOST_SPELLS * each), SPELLS_S[-1])
    starts = np.arange(0, seconds, length_s)
    times_s = recording.start_s + starts.astype(float)
    trains = np.maximum.reduceat(np.array([len(names) for names in recording.trains], float), starts)
    if (series := line_series(recording)) is None:
        return Spells(length_s=length_s, times_s=times_s, trains=trains, mean_kw=None, peak_kw=None)
    power_kw = series.substation_w / 1e3
    mean_kw = np.add.reduceat(power_kw, starts) / np.diff(starts, append=seconds)[:, None]
    peak_kw = np.maximum.reduceat(power_kw, starts)
    return Spells(length_s=length_s, times_s=times_s, trains=trains, mean_kw=mean_kw, peak_kw=peak_kw)


def zone_accounting(recording: Recording) -> Zones:
    network = recording.plant.railway.network
    auxiliary_w = recording.plant.stock.auxiliary_w
    zone = cache(lambda track, position_m: zone_of(network, track, position_m))
    consumed_j = regenerated_j = reused_j = 0.0
    for traffic, names, powers_w in zip(recording.traffic, recording.trains, recording.powers_w, strict=True):
        reports = {report.train: report for report in traffic.trains}
        drawn_w: dict[tuple[str, str], float] = defaultdict(float)  # by zone
        offered_w: dict[tuple[str, str], float] = defaultdict(float)
        for name, power_w in zip(names, powers_w.tolist(), strict=True):
            own_zone = zone(reports[name].track, round(reports[name].position_m))
            drawn_w[own_zone] += max(power_w - auxiliary_w, 0)
            offered_w[own_zone] += max(auxiliary_w - power_w, 0)
        consumed_j += auxiliary_w * len(names)
        for each in drawn_w:
            consumed_j += drawn_w[each]
            regenerated_j += offered_w[each]
            reused_j += min(drawn_w[each], offered_w[each])
    return Zones(
        consumed=consumed_j / J_PER_KWH,
        regenerated=regenerated_j / J_PER_KWH,
        reused_in_zone=reused_j / J_PER_KWH,
    )
