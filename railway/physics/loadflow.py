"""Solve a traction network for given trains. The equations are in `ladder`."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from metropace.railway.errors import InvalidTrain, RailwayError, SupplyError, VoltageCollapse
from metropace.railway.line import Track
from metropace.railway.network import Network
from metropace.railway.physics import ladder
from metropace.railway.physics.kernel import Floats, Ints

TRACK_GAP_M = 1000.0  # between tracks, on the axis of places


@dataclass(slots=True)
class Flow:
    """One instant, or a series with time as the first axis.

    Rectifier power is no-load voltage times current, so a substation's own loss counts as loss.
    """

    values: Floats
    substations: int

    @property
    def rectifier_w(self) -> Floats:
        return self.values[..., 0]

    @property
    def inverter_w(self) -> Floats:
        return self.values[..., 1]

    @property
    def rheostat_w(self) -> Floats:
        return self.values[..., 2]

    @property
    def loss_w(self) -> Floats:
        return self.values[..., 3]

    @property
    def curtailed_w(self) -> Floats:
        """Demand that current limiting refused."""
        return self.values[..., 4]

    @property
    def substation_v(self) -> Floats:
        return self._per_substation(0)

    @property
    def substation_a(self) -> Floats:
        return self._per_substation(1)

    @property
    def substation_w(self) -> Floats:
        """Negative while it inverts."""
        return self._per_substation(2)

    @property
    def train_v(self) -> Floats:
        return self.values[..., ladder.TOTALS + 3 * self.substations :: 2]

    @property
    def train_w(self) -> Floats:
        """What each really takes or gives."""
        return self.values[..., ladder.TOTALS + 3 * self.substations + 1 :: 2]

    def _per_substation(self, column: int) -> Floats:
        return self.values[..., ladder.TOTALS + column : ladder.TOTALS + 3 * self.substations : 3]


class LoadFlow:
    """A network in one switching state, ready to solve.

    The tracks are laid end to end on one axis, so that a train's *place* is a single number.
    """

    def __init__(self, network: Network, tracks: Mapping[str, Track]) -> None:
        self.network = network
        self._origins = place_origins(tracks)
        self._tracks = tracks
        wiring = _Wiring(network, tracks)
        numbers, live = wiring.numbered()
        spans = []
        for track, start_m, end_m, ohm, left, right in wiring.spans:
            start, end = (self.place(track, start_m), self.place(track, end_m)) if track else (math.inf,) * 2
            spans.append((start, end, ohm, numbers[left], numbers[right], left in live))
        self._spans = np.array(sorted(spans), ladder.SPAN)
        self._sources = np.zeros(len(network.substations), ladder.SOURCE)
        self._dead_busbars = []
        for index, each in enumerate(network.substations):
            on, inverts = each.in_service, each.in_service and math.isfinite(each.inverter_v)
            inverter = (each.inverter_v, 1 / each.inverter_ohm) if inverts else (1e9, 0.0)
            self._sources[index] = (numbers[each.name], each.no_load_v, on / each.resistance_ohm, *inverter)
            if each.name not in live:
                self._dead_busbars.append(index)
        no_load_v = [each.no_load_v for each in network.substations]
        band = int(np.abs(self._spans["left"] - self._spans["right"]).max())
        limits = (*network.cutback_v, *(network.current_limit_v or (-2.0, -1.0)))
        highest_v = max(network.cutback_v[1], *no_load_v)
        self._grid = np.array(
            [(len(set(numbers.values())), band, *limits, min(no_load_v), highest_v)], ladder.GRID
        )
        self._head = ladder.TOTALS + 3 * len(self._sources)

    def place(self, track: str, position_m: float) -> float:
        if track not in self._tracks:
            raise InvalidTrain(f"there is no track {track}")
        start_m, end_m = self._tracks[track].start_m, self._tracks[track].end_m
        if not start_m - ladder.OVERHANG_M <= position_m <= end_m + ladder.OVERHANG_M:
            raise InvalidTrain(
                f"{position_m:g} m is off track {track}, which runs from {start_m:g} to {end_m:g} m"
            )
        return self._origins[track] + position_m

    def supplied(self, track: str, positions_m: Floats) -> Ints:
        """For each position, 1 if a substation in service can reach it."""
        places = self._origins[track] + np.clip(
            positions_m, self._tracks[track].start_m, self._tracks[track].end_m
        )
        span = np.searchsorted(self._spans["start"], places, side="right") - 1
        return np.asarray(self._spans["live"][span])

    def solve(self, places: Floats, powers_w: Floats) -> Flow:
        values = np.empty(self._head + 2 * len(places))
        verdict, train = ladder.solve(self._grid, self._spans, self._sources, places, powers_w, values)
        if verdict:
            raise self._refusal(verdict, train, places, powers_w)
        return self._flow(values)

    def solve_series(self, places: Floats, powers_w: Floats) -> Flow:
        """A row for each instant, and a column for each train."""
        if places.shape != powers_w.shape:
            raise InvalidTrain(f"places have the shape {places.shape}, but powers {powers_w.shape}")
        values = np.empty((len(places), self._head + 2 * places.shape[1]))
        verdict, train, row = ladder.solve_series(
            self._grid, self._spans, self._sources, places, powers_w, values
        )
        if verdict:
            raise self._refusal(verdict, train, places[row], powers_w[row])
        return self._flow(values)

    def _flow(self, values: Floats) -> Flow:
        flow = Flow(values, len(self._sources))
        if self._dead_busbars:
            flow.substation_v[..., self._dead_busbars] = 0
        return flow

    def _refusal(self, verdict: int, train: int, places: Floats, powers_w: Floats) -> RailwayError:
        if verdict == ladder.UNPAIRED:
            return InvalidTrain(f"there are {len(places)} places, but {len(powers_w)} powers")
        place, power_w = places[train], powers_w[train]
        nearest = (self.place(name, each.start_m) - TRACK_GAP_M / 2 for name, each in self._tracks.items())
        track = list(self._tracks)[max(sum(start <= place for start in nearest) - 1, 0)]
        where = f"{place - self._origins[track]:.0f} m on track {track}"
        if verdict == ladder.OFF_TRACK:
            return InvalidTrain(f"a train is off the line, at {where}")
        if verdict == ladder.NO_POWER:
            return InvalidTrain(f"the power of the train at {where} is {power_w}")
        if verdict == ladder.NO_SUPPLY:
            return SupplyError(f"no substation in service feeds the train at {where}")
        return VoltageCollapse(
            f"the network cannot feed the demand: the voltage collapses at {where}, "
            f"where a train asks for {power_w / 1e3:.0f} kW"
        )


def place_origins(tracks: Mapping[str, Track]) -> dict[str, float]:
    """What to add to a chainage on each track to get a place."""
    origins, used_m = {}, 0.0
    for name, track in tracks.items():
        origins[name] = used_m - track.start_m
        used_m += track.end_m - track.start_m + TRACK_GAP_M
    return origins


class _Wiring:
    """The network as terminals joined by spans. A busbar's terminal is its substation's name."""

    def __init__(self, network: Network, tracks: Mapping[str, Track]) -> None:
        self._network = network
        self._merged: dict[Hashable, Hashable] = {}
        self.spans: list[tuple[str, float, float, float, Hashable, Hashable]] = []  # no track: a cable
        taps: dict[str, set[float]] = defaultdict(set)
        for substation in network.substations:
            for track in substation.tracks:
                taps[track].add(substation.position_m)
                self._join(substation.name, (track, substation.position_m), substation.feeder_ohm)
        for tie in network.ties:
            taps[tie.track].add(tie.position_m)
            taps[tie.other_track].add(tie.other_position_m)
            self._join(
                (tie.track, tie.position_m), (tie.other_track, tie.other_position_m), tie.resistance_ohm
            )
        for name, each in tracks.items():
            gaps = {gap.position_m for gap in network.section_breaks if gap.track == name} - taps[name]
            for start_m, end_m in itertools.pairwise(sorted({each.start_m, each.end_m} | taps[name] | gaps)):
                right = (name, end_m, "before the gap") if end_m in gaps else (name, end_m)
                ohm = max(each.resistance_ohm_m * (end_m - start_m), ladder.LEAST_OHM)
                self.spans.append((name, start_m, end_m, ohm, (name, start_m), right))

    def _join(self, one: Hashable, other: Hashable, ohm: float) -> None:
        if ohm > 0:
            self.spans.append(("", 0, 0, ohm, one, other))
        elif self._node(one) != self._node(other):
            self._merged[self._node(one)] = self._node(other)

    def _node(self, terminal: Hashable) -> Hashable:
        while terminal in self._merged:
            terminal = self._merged[terminal]
        return terminal

    def numbered(self) -> tuple[dict[Hashable, int], set[Hashable]]:
        """Each terminal's node, numbered breadth first to keep the band narrow; and the live terminals."""
        terminals = [terminal for span in self.spans for terminal in span[-2:]]
        terminals += [substation.name for substation in self._network.substations]
        neighbours = defaultdict(list)
        for *_, left, right in self.spans:
            neighbours[self._node(left)].append(self._node(right))
            neighbours[self._node(right)].append(self._node(left))
        fed = {self._node(each.name) for each in self._network.substations if each.in_service}
        numbers: dict[Hashable, int] = {}
        live: set[Hashable] = set()
        for start in sorted(map(self._node, terminals), key=lambda node: len(neighbours[node])):
            if start in numbers:
                continue
            island, numbers[start] = [start], len(numbers)
            for node in island:
                for neighbour in neighbours[node]:
                    if neighbour not in numbers:
                        numbers[neighbour] = len(numbers)
                        island.append(neighbour)
            if fed.intersection(island):
                live.update(island)
        return (
            {terminal: numbers[self._node(terminal)] for terminal in terminals},
            {terminal for terminal in terminals if self._node(terminal) in live},
        )
