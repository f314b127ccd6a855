"""Reads the state of the network from the substations' meters, and corrects our model of it.

Breakers say which rectifiers and feeders conduct. Voltage and current give each no-load voltage, as V + I R.
Power beyond the model's load flow is put down to the trains' auxiliaries, where an error in mass lands too.
"""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from metropace.control.tracking.screening import first_few
from metropace.control.tuning import meters as tuning
from metropace.railway.errors import SupplyError
from metropace.railway.model import Railway
from metropace.railway.network import Network, Substation, Switch
from metropace.railway.observations import Quality, Quantity, Reading, SubstationReadings
from metropace.railway.parts import BREAKERS
from metropace.railway.physics.kernel import Floats
from metropace.railway.physics.loadflow import LoadFlow
from metropace.railway.switching import as_read, switches_from


@dataclass(slots=True)
class _RunningMean:
    """A plain mean at first, and then one that forgets. Its first sample replaces any initial value."""

    value: float = 0.0
    samples: int = 0

    def add(self, sample: float) -> None:
        self.samples += 1
        self.value += (sample - self.value) / min(self.samples, tuning.MEMORY_SAMPLES)


class Range(NamedTuple):
    low: float
    high: float


class _SubstationState:
    """Keeps what the readings so far have shown of one substation."""

    def __init__(self, site: Substation, network: Network, switched: Substation) -> None:
        self.site = site
        self.switched = switched  # as its breakers stand
        self.no_load_v = _RunningMean(value=site.no_load_v)
        self._possible = possible_readings(site)
        reach_v = tuning.LARGEST_VOLTAGE_CORRECTION * site.no_load_v
        below_cutback_v = network.cutback_v[0] - tuning.CUTBACK_CLEARANCE_V
        self._lowest_v = site.no_load_v - reach_v
        self._highest_v = min(site.no_load_v + reach_v, site.inverter_v, below_cutback_v)

    def usable(self, readings: Mapping[Quantity, Reading], stale_s: float) -> dict[Quantity, float]:
        """Return the values of the readings that are good, fresh and possible."""
        values = {}
        good = Quality.GOOD
        for quantity, reading in readings.items():
            possible = self._possible[quantity]
            is_sound = reading.quality is good and reading.age_s <= stale_s
            if is_sound and possible.low <= reading.value <= possible.high:
                values[quantity] = reading.value
        return values

    def learn(
        self, readings: Mapping[Quantity, Reading], values: Mapping[Quantity, float], stale_s: float
    ) -> None:
        """Take in the readings, whose usable `values` are given. A breaker keeps its last known state."""
        self.switched = as_read(self.site, self.switched, readings, stale_s)
        if self.site.rectifiers and Quantity.BREAKER in readings and Quantity.BREAKER not in values:
            return  # the resistance is not known, and an error in it would pass for one in the voltage
        volts = values.get(Quantity.VOLTAGE)
        amperes = values.get(Quantity.CURRENT, 0.0)
        if volts and amperes > tuning.CONDUCTING_A:
            self.no_load_v.add(volts + amperes * self.switched.resistance_ohm)

    def corrected(self) -> Substation:
        return replace(self.switched, no_load_v=self._corrected_v())

    def differs_from(self, modelled: Substation) -> bool:
        has_switched = self.switched.breakers != modelled.breakers
        return has_switched or abs(self._corrected_v() - modelled.no_load_v) > tuning.RESOLUTION_V

    def _corrected_v(self) -> float:
        return min(max(self.no_load_v.value, self._lowest_v), self._highest_v)


class Meters:
    """Keeps `network` and `auxiliary_w`, the model that live decisions use, in step with the readings."""

    def __init__(
        self,
        railway: Railway,
        network: Network,
        tripped: tuple[str, ...] = (),
        switches: tuple[Switch, ...] = (),
    ) -> None:
        """The substations in `tripped` are out, and the `switches` hold, until the breakers are read."""
        self._railway = railway
        self._site_network = network
        remembered = network.switched(switches).without(tripped)
        self._states = {
            site.name: _SubstationState(site, network, switched)
            for site, switched in zip(network.substations, remembered.substations, strict=True)
        }
        self._measured_w: dict[str, float] = {}  # by substation, in this cycle
        self._faulty: dict[str, list[Quantity]] = {}  # An empty list means that nothing at all was read.
        self._surplus_w = _RunningMean()  # what a train draws beyond the site's model
        self._modelled_w = _RunningMean()  # what a train draws in the site's model
        self._hindered_share = _RunningMean()
        self._mismatched_samples = 0  # in a row
        self.auxiliary_w = railway.stock.auxiliary_w
        self._correct_network()

    def warm_up(self) -> None:
        """Load the load flow's kernels now, so that no cycle waits for them."""
        self._solver.solve(np.empty(0), np.empty(0))

    def read(self, readings: SubstationReadings) -> None:
        """Take in one cycle's readings. A substation not among them has no link, which is no fault."""
        stale_s = self._railway.settings.full.stale_readings_s
        self._faulty = {}
        self._measured_w = {}
        for name, state in self._states.items():
            own = readings.get(name)
            if own is None:
                continue
            values = state.usable(own, stale_s)
            state.learn(own, values, stale_s)
            if not own or len(values) < len(own):
                self._faulty[name] = [quantity for quantity in own if quantity not in values]
            if (power_w := values.get(Quantity.POWER)) is not None:
                self._measured_w[name] = power_w
        if any(self._states[each.name].differs_from(each) for each in self.network.substations):
            self._correct_network()

    def compare(self, places: Floats, traction_w: Floats, hindered_share: float = 0.0) -> None:
        """Put what the meters show beyond the model's load flow down to the trains' auxiliaries."""
        # With a breaker unknown, the model may share the load out wrongly among the meters that are left.
        breakers_known = all(bad and set(bad).isdisjoint(BREAKERS) for bad in self._faulty.values())
        if not (breakers_known and self._measured_w and len(places)):
            return
        site_w = self._railway.stock.auxiliary_w
        try:
            flow_w = self._load_flow_w(places, traction_w)
        except SupplyError:  # The estimate itself may be what the network cannot feed.
            self.auxiliary_w = site_w
            return
        measured_w = sum(self._measured_w.values())
        modelled_w = sum(flow_w[name] for name in self._measured_w)
        metered_trains = len(self._measured_w) / len(flow_w) * len(places)  # roughly

        # The load flow had the estimated auxiliaries, and the means are against the site's.
        self._surplus_w.add(self.auxiliary_w + (measured_w - modelled_w) / metered_trains - site_w)
        self._modelled_w.add(modelled_w / metered_trains - self.auxiliary_w + site_w)
        self._hindered_share.add(hindered_share)
        trust = min(self._surplus_w.samples / tuning.SETTLING_SAMPLES, 1.0)
        self.auxiliary_w = max(0.0, site_w + trust * self._surplus_w.value)
        self._mismatched_samples = self._mismatched_samples + 1 if self._mismatch() else 0

    def powers_w(self, places: Floats, traction_w: Floats) -> dict[str, float]:
        """Return each substation's power as measured, or else as the model has it."""
        if len(self._measured_w) == len(self._states):
            return self._measured_w
        try:
            return self._load_flow_w(places, traction_w) | self._measured_w
        except SupplyError:
            return self._measured_w

    @property
    def fault(self) -> str:
        """The readings that cannot be used, in words, or nothing."""
        if not self._faulty:
            return ""
        named = [f"{name} ({', '.join(bad) or 'all'})" for name, bad in self._faulty.items()]
        return f"bad or stale readings from {first_few(named)}; the model stands in for them"

    @property
    def lasting_mismatch(self) -> str:
        """Say how the readings have long disagreed with the site's model, in words, or nothing."""
        return self._mismatch() if self._mismatched_samples >= tuning.SETTLING_SAMPLES else ""

    def _mismatch(self) -> str:
        for name, state in self._states.items():
            volts = state.no_load_v.value
            if abs(volts / state.site.no_load_v - 1) > tuning.VOLTAGE_ALARM_SHARE:
                return f"{name} shows a no-load voltage of {volts:.0f} V, not {state.site.no_load_v:.0f}"
        surplus_w = self._surplus_w.value
        comparable = self._hindered_share.value <= tuning.HINDERED_SHARE
        if comparable and abs(surplus_w) > tuning.POWER_ALARM_SHARE * abs(self._modelled_w.value):
            return f"the substations give {surplus_w / 1e3:+.0f} kW a train against the site's model"
        return ""

    def _load_flow_w(self, places: Floats, traction_w: Floats) -> dict[str, float]:
        flow = self._solver.solve(places, traction_w + self.auxiliary_w)
        return dict(zip(self._states, flow.substation_w.tolist(), strict=True))

    def _correct_network(self) -> None:
        states = self._states.values()
        self.tripped = tuple(
            each.site.name for each in states if each.site.in_service and not each.switched.in_service
        )
        self.switches = tuple(switch for each in states for switch in switches_from(each.site, each.switched))
        self.network = replace(self._site_network, substations=tuple(each.corrected() for each in states))
        self._solver = LoadFlow(self.network, self._railway.line.tracks)


def possible_readings(substation: Substation) -> dict[Quantity, Range]:
    """Bound each quantity. No current or power exceeds what a short circuit at the busbar would give."""
    volts = substation.no_load_v
    amperes = volts / substation.least_ohm
    return {
        Quantity.VOLTAGE: Range(
            low=tuning.LOWEST_VOLTAGE_SHARE * volts, high=tuning.HIGHEST_VOLTAGE_SHARE * volts
        ),
        Quantity.CURRENT: Range(low=-amperes, high=amperes),
        Quantity.POWER: Range(low=-volts * amperes, high=volts * amperes),
        Quantity.ENERGY: Range(low=-sys.float_info.max, high=sys.float_info.max),
        Quantity.BREAKER: Range(low=0, high=1),
        Quantity.FEEDERS: Range(low=0, high=1),
    }
