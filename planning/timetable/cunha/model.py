"""Cunha's cost and bounds for one batch of trips, with times as the variables.

Trips outside the batch stand where they are. Demand rates, tariff bands and the quarters in which runs
fall are frozen at the present times.
"""

import itertools
from collections import defaultdict

import numpy as np

from metropace.planning.timetable.cunha.bill import QUARTER_S, is_peak, prices
from metropace.planning.timetable.cunha.circuit import Circuit, loads_and_exchanges
from metropace.planning.timetable.cunha.pattern import LOAD_RESERVE, Journey, Kind, Pattern
from metropace.planning.timetable.cunha.programme import Affine, Coupling, Limit, Programme, total
from metropace.railway.physics.kernel import Floats
from metropace.railway.units import J_PER_KWH

# Stiffer equations are met sooner, but the coordinator then creeps towards the least cost.
TIME = Coupling(60.0, 0.1)
PASSENGERS = Coupling(1.0, 2.0)
ENERGY = Coupling(200.0, 1.0)
METER = -1  # the demand charge is a problem of its own, beside the platforms'


def riders(circuit: Circuit, pattern: Pattern, journey: Journey) -> tuple[Floats, Floats]:
    """Rates by boarding and alighting point, and the time for which each point has gathered them."""
    rates, gathered_s = np.zeros((circuit.last + 1, circuit.last + 1)), np.zeros(circuit.last + 1)
    for point in journey.points if journey.kind is not Kind.WITHDRAWN else ():
        ahead, now_s = _ahead(pattern, journey, point, in_service=True), journey.departures_s[point]
        gathered_s[point] = now_s - ahead[0].departures_s[point] if ahead else pattern.headway_s
        rates[point] = circuit.rates(point, now_s - gathered_s[point], now_s)
    return rates, gathered_s


def loads(circuit: Circuit, pattern: Pattern, journey: Journey) -> Floats:
    rates, gathered_s = riders(circuit, pattern, journey)
    return np.maximum(loads_and_exchanges(rates * gathered_s[:, None])[0], 0.0)


def _ahead(
    pattern: Pattern, journey: Journey, point: int, count: int = 1, in_service: bool = False
) -> list[Journey]:
    """The last trips to pass a point before this one, nearest first."""
    earlier = (pattern.journeys[number] for number in range(pattern.journeys.index(journey) - 1, -1, -1))
    passing = (
        each for each in earlier if point in each.points and not (in_service and each.kind is Kind.WITHDRAWN)
    )
    return list(itertools.islice(passing, count))


class Batch:
    def __init__(self, circuit: Circuit, pattern: Pattern, numbers: range) -> None:
        self.circuit, self.pattern, self.programme = circuit, pattern, Programme()
        self.journeys = [pattern.journeys[number] for number in numbers]
        self.loads: dict[tuple[Journey, int], Affine] = {}
        self._arrivals: dict[tuple[Journey, int], Affine] = {}
        self._departures: dict[tuple[Journey, int], Affine] = {}
        self._quarters_kwh: dict[int, list[Affine]] = defaultdict(list)
        self._energy_lines = [self._lines(point) for point in range(circuit.last)]
        for journey in self.journeys:
            self._add_times(journey)
        for journey in self.journeys:
            for point in journey.points:
                self._add_call(journey, point)
            for point in journey.points[:-1]:
                self._add_run(journey, point)
            if journey.kind is not Kind.WITHDRAWN:
                self._add_passengers(journey)
        self._add_turns()
        self._add_demand_charge(numbers)

    def move(self, steps: Floats) -> None:
        for (journey, point), arrival in self._arrivals.items():
            journey.arrivals_s[point] = arrival.at(steps)
        for (journey, point), departure in self._departures.items():
            journey.departures_s[point] = departure.at(steps)
        for journey in self.journeys:  # stays at the origin belong to the turns
            journey.arrivals_s[0] = journey.departures_s[0] - self.circuit.stops[0].min_dwell_s
            journey.departures_s[-1] = journey.arrivals_s[-1] + self.circuit.stops[0].min_dwell_s

    def _arrival(self, journey: Journey, point: int) -> Affine:
        return self._arrivals.get((journey, point)) or Affine(float(journey.arrivals_s[point]))

    def _departure(self, journey: Journey, point: int) -> Affine:
        return self._departures.get((journey, point)) or Affine(float(journey.departures_s[point]))

    def _limit(self, key: str, journey: Journey, point: int) -> Limit:
        return Limit(key, self.circuit.names[point], float(journey.departures_s[point]))

    def _add_times(self, journey: Journey) -> None:
        """The first dispatch and each batch's last are held, so that the day does not drift."""
        last, variable = self.circuit.last, self.programme.variable
        rounds = [each for each in self.journeys if each.kind is Kind.ROUND]
        for point in journey.points:
            if point:
                self._arrivals[journey, point] = variable(point % last, float(journey.arrivals_s[point]))
            if point < last:
                self._departures[journey, point] = variable(point, float(journey.departures_s[point]))
        if journey in (self.pattern.journeys[0], *rounds[-1:]):
            self.programme.equations.append(self._departure(journey, 0) - float(journey.reference_s[0]))

    def _usual_headway_s(self, journey: Journey, point: int, in_service: bool) -> float:
        """X0: the mean of the last two as laid out, since an extra trip splits one gap of several."""
        ahead = _ahead(self.pattern, journey, point, 2, in_service)
        if not ahead:
            return self.pattern.headway_s
        return float(journey.reference_s[point] - ahead[-1].reference_s[point]) / len(ahead)

    def _add_call(self, journey: Journey, point: int) -> None:
        circuit, programme, stop = self.circuit, self.programme, self.circuit.stops[point]
        passing = self._arrival if point else self._departure
        ahead = _ahead(self.pattern, journey, point, stop.berths)
        if ahead:
            own = circuit.least_headways_s[point] > circuit.limits.min_headway_s
            key = "cunha.least_headways_s" if own else "timetabling.min_headway_s"
            headway = passing(journey, point) - passing(ahead[0], point)
            programme.at_least(headway, circuit.least_headways_s[point], self._limit(key, journey, point))
            usual_s, now_s = self._usual_headway_s(journey, point, False), journey.departures_s[point]
            rate = circuit.rates(point, now_s - usual_s, now_s).sum()
            programme.charge_inverse(usual_s**3 * circuit.settings.waiting_weight * rate, headway, usual_s)
        if 0 < point < circuit.last:
            arrival = self._arrival(journey, point)
            self._add_stay(journey, point, self._departure(journey, point) - arrival)
            if len(ahead) == stop.berths:
                self._clear(journey, point, arrival, self._departure(ahead[-1], point))

    def _add_stay(self, journey: Journey, point: int, dwell: Affine) -> None:
        circuit, programme, stop = self.circuit, self.programme, self.circuit.stops[point]
        if point in circuit.terminals:
            slack, usual_s = dwell - stop.min_dwell_s, self._usual_headway_s(journey, point, False)
            limit = self._limit("cunha.min_slack_s", journey, point)
            programme.at_least(slack, circuit.settings.min_slack_s, limit)
            room_s = circuit.most_slack_s(point, usual_s)
            programme.charge_inverse(circuit.settings.slack_weight * room_s, slack, usual_s)
        else:
            programme.at_least(dwell, stop.min_dwell_s, self._limit("min_dwell_s", journey, point))
            most_s = max(circuit.limits.max_dwell_s, stop.dwell_s)
            programme.at_most(dwell, most_s, self._limit("timetabling.max_dwell_s", journey, point))

    def _clear(self, journey: Journey, point: int, arrival: Affine, vacated: Affine) -> None:
        """At even headways this is the thesis's slack ≤ berths × headway − signalling."""
        circuit, stop = self.circuit, self.circuit.stops[point]
        key = "cunha.signalling_s" if stop.id in circuit.settings.signalling_s else "cunha.clearance_s"
        clear_s = circuit.signalling_s(point) - stop.min_dwell_s
        self.programme.at_least(arrival - vacated, clear_s, self._limit(key, journey, point))

    def _add_turns(self) -> None:
        last, stop = self.circuit.last, self.circuit.stops[0]
        vacated: list[Affine] = []
        for arriving, leaving in self.pattern.turns:
            if arriving and leaving:
                arrival, departure = self._arrival(arriving, last), self._departure(leaving, 0)
                self._add_stay(leaving, 0, departure - arrival)
            elif arriving:
                arrival = self._arrival(arriving, last)
                departure = arrival + stop.min_dwell_s
            elif leaving:
                departure = self._departure(leaving, 0)
                arrival = departure - stop.min_dwell_s
            if len(vacated) >= stop.berths and (journey := arriving or leaving):
                self._clear(journey, last if arriving else 0, arrival, vacated[-stop.berths])
            vacated.append(departure)

    def _add_run(self, journey: Journey, point: int) -> None:
        circuit, programme, settings = self.circuit, self.programme, self.circuit.settings
        departure, arrival = self._departure(journey, point), self._arrival(journey, point + 1)
        run = programme.variable(point, arrival.value - departure.value)
        programme.couplings.append((departure + run - arrival, TIME))
        times_s, nominal_s = circuit.request.railway.level_times_s[circuit.legs[point]], circuit.runs_s[point]
        is_listed = circuit.legs[point] not in circuit.request.railway.unlisted_legs
        limit = self._limit("ato_levels.csv" if is_listed else "levels.margins_percent", journey, point)
        programme.at_least(run, min(times_s[0] + TIME.tolerance, nominal_s), limit)
        programme.at_most(run, max(times_s[-1], nominal_s), limit)
        control = run - nominal_s
        if point not in circuit.terminals:
            control += departure - self._arrival(journey, point) - self.pattern.dwells_s[point]
        programme.charge_square(settings.running_weight, control)
        if self._billed:
            lines = self._energy_lines[point]
            energy = programme.variable(point, max(kwh + slope * run.value for kwh, slope in lines))
            for kwh, slope in lines:
                programme.at_least(energy, run * slope + kwh)
            for quarter, share in _quarters(departure.value, arrival.value):
                self._quarters_kwh[quarter].append(energy * share)
                per_kwh, _ = prices(settings, is_peak(settings, quarter))
                programme.charge(energy * (share * per_kwh * settings.bill_weight))

    @property
    def _billed(self) -> bool:
        settings = self.circuit.settings
        return settings.bill_weight > 0 and any(prices(settings, True) + prices(settings, False))

    def _lines(self, point: int) -> list[tuple[float, float]]:
        """Intercept and slope of each side of the lower hull of a leg's kWh against its running time."""
        if not self._billed:
            return []
        railway, reused = self.circuit.request.railway, self.circuit.settings.reused_share
        leg, dwell_s = self.circuit.legs[point], self.pattern.dwells_s[point]
        levels = [
            (run_s, run.drawn_j - reused * run.regenerated_j + railway.stock.auxiliary_w * (run_s + dwell_s))
            for run_s, run in zip(railway.level_times_s[leg], railway.levels[leg], strict=True)
        ]
        lines, (from_s, from_j) = [], levels[0]
        while slopes := [((j - from_j) / (s - from_s), s, j) for s, j in levels if s > from_s]:
            slope, from_s, from_j = min(slopes)
            lines.append(((from_j - slope * from_s) / J_PER_KWH, slope / J_PER_KWH))
        return lines or [(from_j / J_PER_KWH, 0.0)]

    def _add_passengers(self, journey: Journey) -> None:
        circuit, programme = self.circuit, self.programme
        limits, settings = circuit.limits, circuit.settings
        rates, gathered_s = riders(circuit, self.pattern, journey)
        intervals, usual_s = {}, {}
        for point in journey.points[:-1]:
            intervals[point] = interval = Affine(float(gathered_s[point]))
            usual_s[point] = self._usual_headway_s(journey, point, True)
            if ahead := _ahead(self.pattern, journey, point, in_service=True):
                intervals[point] = interval = programme.variable(point, interval.value)
                gap = self._departure(journey, point) - self._departure(ahead[0], point)
                programme.equations.append(gap - interval)
                limit = self._limit("timetabling.max_headway_s", journey, point)
                programme.at_most(interval, limits.max_headway_s, limit)
            programme.charge_square(settings.waiting_weight * rates[point].sum(), interval)
        staying = np.cumsum(rates[:, ::-1], axis=1)[:, ::-1]  # those bound for a point or beyond
        comfortable = limits.capacity * limits.desired_percent / 100
        for point in intervals:
            aboard = {on: rate for on in intervals if on <= point and (rate := staying[on, point + 1])}
            if aboard:
                load = self._local(point, total(intervals[on] * rate for on, rate in aboard.items()))
                self.loads[journey, point] = load
                limit = self._limit("timetabling.capacity", journey, point)
                programme.at_most(load, limits.capacity * (1 - LOAD_RESERVE), limit)
                usual = sum(usual_s[on] * rate for on, rate in aboard.items())
                reference = usual + settings.comfort_share * (comfortable - usual)
                programme.charge_square(settings.load_weight, load - reference)
            if point and rates[point].sum() + rates[:, point].sum():
                alighting = total(intervals[on] * rates[on, point] for on in intervals if rates[on, point])
                exchange = self._local(point, alighting) + intervals[point] * rates[point].sum()
                programme.at_least(
                    self._departure(journey, point) - self._arrival(journey, point),
                    exchange * (1 / limits.door_rate_per_s) + limits.control_margin_s,
                    self._limit("timetabling.door_rate_per_s", journey, point),
                )

    def _local(self, point: int, passengers: Affine) -> Affine:
        """A platform's own copy of a count that depends on the platforms before it."""
        copy = self.programme.variable(point, passengers.value)
        self.programme.couplings.append((passengers - copy, PASSENGERS))
        return copy

    def _add_demand_charge(self, numbers: range) -> None:
        """Later trips count at their least energy: their own batch can still bring them down to it."""
        if not self._billed:
            return
        programme, settings = self.programme, self.circuit.settings
        others_kwh: dict[int, float] = defaultdict(float)
        for number, journey in enumerate(self.pattern.journeys):
            for point in journey.points[:-1] if number not in numbers else ():
                from_s, until_s = float(journey.departures_s[point]), float(journey.arrivals_s[point + 1])
                slowest_s = self.circuit.request.railway.level_times_s[self.circuit.legs[point]][-1]
                run_s = until_s - from_s if number < numbers.start else slowest_s
                used_kwh = max(kwh + slope * run_s for kwh, slope in self._energy_lines[point])
                for quarter, share in _quarters(from_s, until_s):
                    others_kwh[quarter] += used_kwh * share
        for peak in (False, True):
            quarters = [
                total(self._quarters_kwh[quarter]) + others_kwh[quarter]
                for quarter in sorted({*others_kwh, *self._quarters_kwh})
                if is_peak(settings, quarter) == peak
            ]
            if quarters and (per_kw := prices(settings, peak)[1]):
                highest = programme.variable(METER, max(used.value for used in quarters))
                programme.charge(highest * (per_kw * 3600 / QUARTER_S * settings.bill_weight))
                for used in quarters:
                    metered = programme.variable(METER, used.value) if used.terms else used
                    programme.at_least(highest, metered)
                    if used.terms:
                        programme.couplings.append((used - metered, ENERGY))


def _quarters(from_s: float, until_s: float) -> list[tuple[int, float]]:
    """Those in which a run falls, with its share in each."""
    span_s = until_s - from_s
    return [
        (quarter, (min(until_s, (quarter + 1) * QUARTER_S) - max(from_s, quarter * QUARTER_S)) / span_s)
        for quarter in range(int(from_s // QUARTER_S), int(until_s // QUARTER_S) + 1)
    ]
