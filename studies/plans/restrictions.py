"""A list of speed restrictions, costed and ranked."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Any

from metropace.config.problems import BadInput
from metropace.config.readers.restrictions import RestrictionRow
from metropace.config.site import Site
from metropace.planning.restrictions.difference import Difference
from metropace.planning.restrictions.losses import Costing, Loss, Stretch, total, traffic_of
from metropace.planning.restrictions.mendes import ClosedForm
from metropace.planning.restrictions.repairs import groups_of, repair_order, touching_pairs
from metropace.railway.line import Restriction
from metropace.railway.units import KM_H_PER_M_S

Figures = dict[str, Any]
KEYS = {
    "minutes": "minutes_per_day",
    "kwh": "kwh_per_day",
    "co2e": "co2e_kg_per_day",
    "money": "money_per_day",
}


class Study:
    """`case` is `delay_accepted`, `timetable_kept` or `closed_form`, and `by` is one of `KEYS`."""

    def __init__(self, site: Site, rows: list[RestrictionRow], case: str, by: str) -> None:
        self.site = site
        self.case = case
        self.by = by
        if self.priced(Loss())[KEYS[by]] is None:
            unit = "l" if site.rates.carrier == "diesel" else "kwh"
            keys = f"co2e_kg_per_{unit}" if by == "co2e" else f"price_per_{unit} or price_per_minute"
            raise BadInput(f"--by {by}: {site.path / 'site.toml'} needs {keys} in [rates]")
        railway = site.railway
        if site.rates.carrier == "diesel":  # what its electric brake makes is burnt in resistors
            railway = replace(railway, stock=replace(railway.stock, regeneration_efficiency=0))
        self.rows: dict[str, list[RestrictionRow]] = defaultdict(list)
        for row in rows:
            self.rows[row.restriction].append(row)
        self.names = frozenset(self.rows)
        stretches = list(map(_stretch, rows))
        traffic = traffic_of(site.timetable if has_timetable(site) else None)
        self.runs = Difference(railway, stretches, traffic, keep_timetable=case == "timetable_kept")
        self._pairs = touching_pairs(stretches, railway.stock.length_m)
        self._cases: dict[str, Costing]
        if case == "closed_form":
            self._cases = {case: ClosedForm(railway, stretches, traffic)}
        else:
            self._cases = {
                each: self.runs if each == case else Difference(railway, stretches, traffic, keep)
                for each, keep in (("delay_accepted", False), ("timetable_kept", True))
            }

    def priced(self, loss: Loss) -> Figures:
        """Return the loss in each unit. A figure is None where the site has no rate for it."""
        rates = self.site.rates
        litres = None
        if rates.carrier == "diesel":
            bought = litres = loss.kwh / rates.kwh_per_l
            price = rates.price_per_l
            co2e_kg = rates.co2e_kg_per_l
        else:
            bought = loss.kwh
            price = rates.price_per_kwh
            co2e_kg = rates.co2e_kg_per_kwh
        money = bought * (price or 0) + loss.minutes * (rates.price_per_minute or 0)
        return {
            "minutes_per_day": loss.minutes,
            "kwh_per_day": loss.kwh,
            "litres_per_day": litres,
            "co2e_kg_per_day": None if co2e_kg is None else bought * co2e_kg,
            "money_per_day": None if price is None and rates.price_per_minute is None else money,
        }

    @cached_property
    def result(self) -> Figures:
        costing = self._cases[self.case]
        key = KEYS[self.by]
        order = repair_order(costing, list(self.rows), self._pairs, lambda loss: self.priced(loss)[key])
        steps = {name: step for step, repair in enumerate(order, 1) for name in repair.names}
        groups = groups_of(self._pairs)
        numbers = {name: number for number, group in enumerate(groups, 1) for name in group}
        entries = [self._entry(name, steps[name], numbers.get(name)) for name in self.rows]
        entries.sort(key=lambda entry: (-round(entry[key], 9), entry["repair_step"]))
        return {
            "case": self.case,
            "by": self.by,
            "carrier": self.site.rates.carrier,
            "currency": self.site.rates.currency,
            "ranking": [{"rank": rank} | entry for rank, entry in enumerate(entries, 1)],
            "groups": [
                {"group": number} | self._together(group, costing.gain(group, self.names))
                for number, group in enumerate(groups, 1)
            ],
            "repair_order": [
                {"step": step} | self._together(repair.names, repair.gain)
                for step, repair in enumerate(order, 1)
            ],
            "total": self.priced(total(repair.gain for repair in order)),
        }

    def _together(self, names: frozenset[str], gain: Loss) -> Figures:
        return {"restrictions": [name for name in self.rows if name in names]} | self.priced(gain)

    def _entry(self, name: str, step: int, group: int | None) -> Figures:
        rows = self.rows[name]
        one = frozenset([name])
        costing = self._cases[self.case]
        cases = {case: self.priced(each.gain(one, self.names)) for case, each in self._cases.items()}
        if isinstance(costing, ClosedForm):
            cases[self.case] |= {
                "braking_kwh_per_day": costing.braking[name].kwh,
                "recovery_kwh_per_day": costing.recovery[name].kwh,
                "thesis_minutes_per_day": costing.thesis_minutes[name],
            }
        by_track: dict[str, float] = defaultdict(float)
        for leg, trains in self.runs.trains[name].items():
            track = self.site.railway.line.legs[leg].track
            by_track[track] = max(by_track[track], trains)
        return {
            "restriction": name,
            "track": "/".join(dict.fromkeys(row.track for row in rows)),
            "start_m": min(row.start_m for row in rows),
            "end_m": max(row.end_m for row in rows),
            "speed_km_h": min(row.speed_km_h for row in rows),
            "trains_per_day": sum(by_track.values()),
            "group": group,
            "repair_step": step,
            **self.priced(costing.gain(one, self.names)),
            "alone": self.priced(costing.gain(one, one)),
            **cases,
        }


def has_timetable(site: Site) -> bool:
    return bool(site.service or site.listed_timetable)


def _stretch(row: RestrictionRow) -> Stretch:
    zone = Restriction(
        track=row.track, start_m=row.start_m, end_m=row.end_m, speed_m_s=row.speed_km_h / KM_H_PER_M_S
    )
    return Stretch(
        name=row.restriction,
        zone=zone,
        trains_per_day=row.trains_per_day,
        approach_m_s=None if row.approach_km_h is None else row.approach_km_h / KM_H_PER_M_S,
        exit_m_s=None if row.exit_km_h is None else row.exit_km_h / KM_H_PER_M_S,
    )
