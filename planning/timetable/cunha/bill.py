"""The electricity bill of a timetable. Trains share their power among notional buses that cannot export.

The buses stand at substations, no further apart than regenerated power carries.
"""

import itertools
import math

import numpy as np

from metropace.railway.line import StopKind
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats
from metropace.railway.settings.cunha import Cunha
from metropace.railway.timetable import Timetable
from metropace.railway.units import J_PER_KWH

QUARTER_S = 900  # over which the meter averages demand


def is_peak(settings: Cunha, quarter: int) -> bool:
    return settings.peak_start_h <= (quarter + 0.5) * QUARTER_S / 3600 % 24 < settings.peak_end_h


def prices(settings: Cunha, peak: bool) -> tuple[float, float]:
    """Of a kWh, and of a kW of demand."""
    if peak:
        return settings.peak_price_per_kwh, settings.peak_price_per_kw
    return settings.price_per_kwh, settings.price_per_kw


def reach_m(railway: Railway) -> float:
    """How far a train's full regeneration carries before the line drops it to the rectifiers' voltage."""
    stock, network = railway.stock, railway.network
    ohm_m = max(track.resistance_ohm_m for track in railway.line.tracks.values())
    speeds = np.linspace(0, stock.top_speed_m_s)[1:]
    power_w = float((stock.electric_braking.at(speeds) * speeds).max()) * stock.regeneration_efficiency
    if network is None or not ohm_m * power_w:
        return math.inf
    highest_v = network.cutback_v[1]
    return (highest_v - max(each.no_load_v for each in network.substations)) / (ohm_m * power_w / highest_v)


def buses_m(railway: Railway) -> list[float]:
    """From the start of the line, each is at the furthest substation within reach of the last."""
    buses, reach = [min(track.start_m for track in railway.line.tracks.values())], reach_m(railway)
    places = sorted(each.position_m for each in railway.network.substations) if railway.network else []
    while beyond := [place for place in places if place > buses[-1]]:
        buses.append(max((place for place in beyond if place <= buses[-1] + reach), default=beyond[0]))
    return buses


def metered_kwh(railway: Railway, timetable: Timetable) -> dict[int, float]:
    """By quarter of an hour from midnight."""
    first = math.floor(timetable.start_s / QUARTER_S)
    quarters = math.floor(timetable.end_s / QUARTER_S) + 1 - first
    buses = buses_m(railway)
    drawn_j = np.zeros((len(buses), quarters * QUARTER_S + 1))

    def draw(from_s: float, until_s: float, shares: Floats, places_m: Floats, so_far_j: Floats) -> None:
        seconds = np.arange(math.floor(from_s), math.ceil(until_s) + 1)
        done = np.clip((seconds - from_s) / max(until_s - from_s, 1e-9), 0, 1)
        energy_j = np.diff(
            np.interp(done, shares, so_far_j) + done * (until_s - from_s) * railway.stock.auxiliary_w
        )
        place = np.interp(np.interp(done[:-1], shares, places_m), buses, np.arange(len(buses)))
        nearness = np.maximum(1 - np.abs(place - np.arange(len(buses))[:, None]), 0)
        drawn_j[:, seconds[:-1] - first * QUARTER_S] += nearness * energy_j

    shares = np.linspace(0, 1, 101)
    profiles = {
        key: np.array([run.at(shares * run.run_s) for run in runs]) for key, runs in railway.levels.items()
    }
    for duty in timetable.duties.values():
        for before, after in itertools.pairwise(duty.visits):
            key = before.stop, after.stop
            leg, times_s = railway.line.legs[key], railway.level_times_s[key]
            level = np.interp(after.arrival_s - before.departure_s, times_s, np.arange(len(times_s)))
            mix = np.maximum(1 - np.abs(level - np.arange(len(times_s))), 0)
            distance_m, _, so_far_j = np.tensordot(mix, profiles[key], 1)
            places_m = leg.from_m + leg.direction * distance_m
            draw(before.departure_s, after.arrival_s, shares, places_m, so_far_j)
            if railway.line.stops[before.stop].kind is not StopKind.DEPOT:
                draw(before.arrival_s, before.departure_s, shares, leg.from_m + 0 * shares, 0 * shares)
    bought_j = np.maximum(drawn_j[:, :-1], 0).sum(axis=0).reshape(quarters, QUARTER_S).sum(axis=1)
    return dict(enumerate((bought_j / J_PER_KWH).tolist(), first))


def bill_of(settings: Cunha, quarters_kwh: dict[int, float]) -> dict[str, float]:
    figures: dict[str, float] = {}
    energy_charge = demand_charge = 0.0
    for band, peak in (("off_peak", False), ("peak", True)):
        used_kwh = [kwh for quarter, kwh in quarters_kwh.items() if is_peak(settings, quarter) == peak]
        demand_kw = max(used_kwh, default=0.0) * 3600 / QUARTER_S
        figures |= {f"{band}_energy_kwh": sum(used_kwh, 0.0), f"{band}_demand_kw": demand_kw}
        per_kwh, per_kw = prices(settings, peak)
        energy_charge += per_kwh * sum(used_kwh)
        demand_charge += per_kw * demand_kw
    charges = {"energy_charge": energy_charge, "demand_charge": demand_charge}
    return figures | charges | {"bill": energy_charge + demand_charge}
