"""What a report draws of one run."""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from metropace.control.actrem import zone_of
from metropace.railway.kernel import Floats
from metropace.service.study.loop import Recording, line_series
from metropace.service.study.measures import J_PER_KWH

PATH_STEP_S = 5


class Zones(NamedTuple):
    """The thesis's accounting, in kWh: only motoring in the same zone reuses braking energy."""

    consumed: float
    regenerated: float
    reused_in_zone: float


class Pictures(NamedTuple):
    paths: list[tuple[Floats, Floats]]  # minutes and chainage, for each train
    substation_kw: Floats | None  # a row for each second
    zones: Zones


def pictures_of(recording: Recording) -> Pictures:
    paths = defaultdict(list)
    for traffic in recording.traffic[::PATH_STEP_S]:
        for report in traffic.trains:
            paths[report.train].append(((traffic.time_s - recording.start_s) / 60, report.position_m))
    series = line_series(recording)
    return Pictures(
        [(points[:, 0], points[:, 1]) for points in map(np.array, paths.values())],
        series.substation_w / 1e3 if series else None,
        zone_accounting(recording),
    )


def zone_accounting(recording: Recording) -> Zones:
    network, auxiliary_w = recording.plant.railway.network, recording.plant.stock.auxiliary_w
    zone = cache(lambda track, position_m: zone_of(network, track, position_m))
    consumed_j = regenerated_j = reused_j = 0.0
    for traffic, names, powers_w in zip(recording.traffic, recording.trains, recording.powers_w, strict=True):
        reports = {report.train: report for report in traffic.trains}
        zones: dict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
        for name, power_w in zip(names, powers_w.tolist(), strict=True):
            totals = zones[zone(reports[name].track, round(reports[name].position_m))]
            totals[0] += max(power_w - auxiliary_w, 0)
            totals[1] += max(auxiliary_w - power_w, 0)
        consumed_j += auxiliary_w * len(names)
        for drawn_w, offered_w in zones.values():
            consumed_j, regenerated_j = consumed_j + drawn_w, regenerated_j + offered_w
            reused_j += min(drawn_w, offered_w)
    return Zones(consumed_j / J_PER_KWH, regenerated_j / J_PER_KWH, reused_j / J_PER_KWH)
