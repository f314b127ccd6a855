"""What the substations' readings say about the network, and about our model of it."""

import sys
from dataclasses import replace

import numpy as np

from metropace.control.tracking.screening import first_few
from metropace.railway.errors import SupplyError
from metropace.railway.model import Railway
from metropace.railway.network import Network, Substation
from metropace.railway.observations import Quality, Quantity, SubstationReadings
from metropace.railway.physics.kernel import Floats
from metropace.railway.physics.loadflow import LoadFlow

MEMORY_S = 600.0  # of the running means
SETTLING_S = 300.0  # a mismatch must last this long to raise an alarm
CONDUCTING_A = 50.0
VOLTAGE_ALARM, POWER_ALARM = 0.03, 0.2  # as shares of the site's values
HINDERED_SHARE = 0.01  # with more trains off their runs, the model cannot say what they draw
LARGEST_VOLTAGE_CORRECTION = 0.1
RESOLUTION_V = 2.0  # a smaller correction is not worth a new solver


class _Mean:
    """A plain mean at first, and then one that forgets."""

    def __init__(self, guess: float = 0.0) -> None:
        self.value, self.count = guess, 0

    def add(self, sample: float) -> None:
        self.count += 1
        self.value += (sample - self.value) / min(self.count, MEMORY_S)


def _possible(substation: Substation) -> dict[Quantity, tuple[float, float]]:
    """Nothing exceeds what a short circuit at the busbar would give."""
    volts = substation.no_load_v
    amperes = volts / substation.resistance_ohm
    return {
        Quantity.VOLTAGE: (-0.1 * volts, 2 * volts),
        Quantity.CURRENT: (-amperes, amperes),
        Quantity.POWER: (-volts * amperes, volts * amperes),
        Quantity.ENERGY: (-sys.float_info.max, sys.float_info.max),
        Quantity.BREAKER: (0, 1),
    }


class Meters:
    def __init__(self, railway: Railway, network: Network, tripped: tuple[str, ...] = ()) -> None:
        """`tripped` are taken to be out until their breakers are read."""
        self._railway, self._site_network = railway, network
        self._substations = {each.name: each for each in network.substations}
        self._closed = {
            each.name: each.in_service and each.name not in tripped for each in network.substations
        }
        self._no_load_v = {each.name: _Mean(each.no_load_v) for each in network.substations}
        self._ranges = {each.name: _possible(each) for each in network.substations}
        self._measured_w: dict[str, float] = {}
        self._surplus_w, self._modelled_w, self._hindered = _Mean(), _Mean(), _Mean()
        self._mismatch_s = 0
        self._faulty: dict[str, list[Quantity]] = {}  # the readings that are bad, stale or impossible
        self.auxiliary_w = railway.stock.auxiliary_w
        self._correct()

    @property
    def tripped(self) -> tuple[str, ...]:
        return tuple(
            name for name, closed in self._closed.items() if self._substations[name].in_service and not closed
        )

    def warm_up(self) -> None:
        self._solver.solve(np.empty(0), np.empty(0))

    def read(self, readings: SubstationReadings) -> None:
        stale_s = self._railway.settings.full.stale_readings_s
        self._faulty = {}
        self._measured_w = {}
        switched = False
        for name, substation in self._substations.items():
            if (own := readings.get(name)) is None:
                continue
            ranges = self._ranges[name]
            good = {
                quantity: each.value
                for quantity, each in own.items()
                if each.quality is Quality.GOOD
                and each.age_s <= stale_s
                and ranges[quantity][0] <= each.value <= ranges[quantity][1]
            }
            if not own or len(good) < len(own):
                self._faulty[name] = [quantity for quantity in own if quantity not in good]
            if (closed := bool(good.get(Quantity.BREAKER, self._closed[name]))) != self._closed[name]:
                self._closed[name], switched = closed, True
            volts, amperes = good.get(Quantity.VOLTAGE), good.get(Quantity.CURRENT)
            if volts and amperes is not None and amperes > CONDUCTING_A:
                self._no_load_v[name].add(volts + amperes * substation.resistance_ohm)
            if Quantity.POWER in good:
                self._measured_w[name] = good[Quantity.POWER]
        drifted = any(
            abs(self._corrected_v(each.name) - each.no_load_v) > RESOLUTION_V
            for each in self.network.substations
        )
        if switched or drifted:
            self._correct()

    def compare(self, places: Floats, traction_w: Floats, hindered_share: float = 0.0) -> None:
        """Put what the meters show beyond the model's load flow down to the trains' auxiliaries."""
        # With a breaker unknown, the model may share the load out wrongly among the meters that are left.
        breakers_known = all(bad and Quantity.BREAKER not in bad for bad in self._faulty.values())
        if not (breakers_known and self._measured_w and len(places)):
            return
        try:
            flow = self._solver.solve(places, traction_w + self.auxiliary_w)
        except SupplyError:  # the estimate itself may be what the network cannot feed
            self.auxiliary_w = self._railway.stock.auxiliary_w
            return
        modelled = dict(zip(self._substations, flow.substation_w.tolist(), strict=True))
        modelled_w = sum(modelled[name] for name in self._measured_w)
        share = len(self._measured_w) / len(modelled)  # of the load, roughly, that the meters see
        site_w = self._railway.stock.auxiliary_w
        surplus_w = (sum(self._measured_w.values()) - modelled_w) / (share * len(places))
        self._surplus_w.add(self.auxiliary_w + surplus_w - site_w)
        self._modelled_w.add(modelled_w / (share * len(places)) - self.auxiliary_w + site_w)
        self._hindered.add(hindered_share)
        trust = min(self._surplus_w.count / SETTLING_S, 1.0)
        self.auxiliary_w = max(0.0, site_w + trust * self._surplus_w.value)
        self._mismatch_s = self._mismatch_s + 1 if self._mismatch() else 0

    def powers_w(self, places: Floats, traction_w: Floats) -> dict[str, float]:
        """Each substation's power: as measured, or else as the model has it."""
        if len(self._measured_w) == len(self._substations):
            return self._measured_w
        try:
            flow = self._solver.solve(places, traction_w + self.auxiliary_w)
        except SupplyError:
            return self._measured_w
        return dict(zip(self._substations, flow.substation_w.tolist(), strict=True)) | self._measured_w

    @property
    def fault(self) -> str:
        """The readings that cannot be used, in words, or nothing."""
        if not self._faulty:
            return ""
        named = [f"{name} ({', '.join(bad) or 'all'})" for name, bad in self._faulty.items()]
        return f"bad or stale readings from {first_few(named)}; the model stands in for them"

    @property
    def lasting_mismatch(self) -> str:
        """The cause, or nothing."""
        return self._mismatch() if self._mismatch_s >= SETTLING_S else ""

    def _mismatch(self) -> str:
        for name, each in self._substations.items():
            if abs(self._no_load_v[name].value / each.no_load_v - 1) > VOLTAGE_ALARM:
                volts = self._no_load_v[name].value
                return f"{name} shows a no-load voltage of {volts:.0f} V, not {each.no_load_v:.0f}"
        comparable = self._hindered.value <= HINDERED_SHARE
        if comparable and abs(self._surplus_w.value) > POWER_ALARM * abs(self._modelled_w.value):
            return (
                f"the substations give {self._surplus_w.value / 1e3:+.0f} kW a train against the site's model"
            )
        return ""

    def _corrected_v(self, name: str) -> float:
        site = self._substations[name]
        reach_v = LARGEST_VOLTAGE_CORRECTION * site.no_load_v
        highest_v = min(site.no_load_v + reach_v, site.inverter_v, self._site_network.cutback_v[0] - 1)
        return min(max(self._no_load_v[name].value, site.no_load_v - reach_v), highest_v)

    def _correct(self) -> None:
        substations = tuple(
            replace(each, in_service=self._closed[name], no_load_v=self._corrected_v(name))
            for name, each in self._substations.items()
        )
        self.network = replace(self._site_network, substations=substations)
        self._solver = LoadFlow(self.network, self._railway.line.tracks)
