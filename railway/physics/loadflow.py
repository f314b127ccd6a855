"""Solve a traction network for given trains. The equations are in `ladder`."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metropace.railway.errors import InvalidTrain, RailwayError, SupplyError, VoltageCollapse
from metropace.railway.line import Track
from metropace.railway.network import Network
from metropace.railway.physics import ladder
from metropace.railway.physics.kernel import Floats, Ints, Records
from metropace.railway.units import W_PER_KW

TRACK_GAP_M = 1000.0  # between tracks, on the axis of places
NO_INVERTER_V = 1e9  # a threshold that no line reaches
NO_CURRENT_LIMIT_V = (-2.0, -1.0)  # every real voltage is above these


@dataclass(slots=True)
class Flow:
    """A solved load flow, of one instant or of a series with time as the first axis.

    Rectifier power is no-load voltage times current, so a substation's own loss counts as loss.
    """

    _values: Floats  # as `ladder` lays a result out
    _trains_start: int  # the column at which the substations end and the trains begin

    @staticmethod
    def without_trains(instants: Sequence["Flow"]) -> "Flow":
        """Join one or more instants into a series. It leaves out the trains, whose number may vary."""
        columns = instants[0]._trains_start
        rows = (flow._values[:columns] for flow in instants)
        return Flow(np.fromiter(rows, np.dtype((float, columns)), len(instants)), columns)

    @property
    def rectifier_w(self) -> Floats:
        return self._values[..., ladder.RECTIFIER_W]

    @property
    def inverter_w(self) -> Floats:
        return self._values[..., ladder.INVERTER_W]

    @property
    def rheostat_w(self) -> Floats:
        return self._values[..., ladder.RHEOSTAT_W]

    @property
    def loss_w(self) -> Floats:
        return self._values[..., ladder.LOSS_W]

    @property
    def curtailed_w(self) -> Floats:
        """Return the demand that current limiting refused."""
        return self._values[..., ladder.CURTAILED_W]

    @property
    def substation_v(self) -> Floats:
        return self._per_substation(ladder.SUBSTATION_V)

    @property
    def substation_a(self) -> Floats:
        return self._per_substation(ladder.SUBSTATION_A)

    @property
    def substation_w(self) -> Floats:
        """Return each substation's power, which is negative while it inverts."""
        return self._per_substation(ladder.SUBSTATION_W)

    @property
    def train_v(self) -> Floats:
        return self._values[..., self._trains_start + ladder.TRAIN_V :: ladder.TRAIN_COLUMNS]

    @property
    def train_w(self) -> Floats:
        """Return the power that each train really takes or gives."""
        return self._values[..., self._trains_start + ladder.TRAIN_W :: ladder.TRAIN_COLUMNS]

    def _per_substation(self, column: int) -> Floats:
        return self._values[..., ladder.TOTALS + column : self._trains_start : ladder.SUBSTATION_COLUMNS]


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
        self._spans = self._span_records(wiring.spans, numbers, live)
        self._sources = _source_records(network, numbers)
        self._grid = _grid_record(network, self._spans, nodes=len(set(numbers.values())))
        self._dead_busbars = [
            index for index, each in enumerate(network.substations) if each.name not in live
        ]
        self._trains_start = ladder.TOTALS + ladder.SUBSTATION_COLUMNS * len(self._sources)

    def _span_records(
        self, spans: Sequence["_Span"], numbers: Mapping[Hashable, int], live: set[Hashable]
    ) -> Records:
        """Return the spans in order of place. Cables have no place, and come last."""
        records = np.zeros(len(spans), ladder.SPAN)
        records["start"] = [
            self.place(span.track, span.start_m) if span.track else math.inf for span in spans
        ]
        records["end"] = [self.place(span.track, span.end_m) if span.track else math.inf for span in spans]
        records["ohm"] = [span.ohm for span in spans]
        records["left"] = [numbers[span.left] for span in spans]
        records["right"] = [numbers[span.right] for span in spans]
        records["live"] = [span.left in live for span in spans]
        return records[np.lexsort([records[name] for name in ("right", "left", "ohm", "start")])]

    def place(self, track: str, position_m: float) -> float:
        """Return the place of a chainage. Raise InvalidTrain if it is on no track."""
        if track not in self._tracks:
            raise InvalidTrain(f"there is no track {track}")
        start_m, end_m = self._tracks[track].start_m, self._tracks[track].end_m
        if not start_m - ladder.OVERHANG_M <= position_m <= end_m + ladder.OVERHANG_M:
            raise InvalidTrain(
                f"{position_m:g} m is off track {track}, which runs from {start_m:g} to {end_m:g} m"
            )
        return self._origins[track] + position_m

    def supplied(self, track: str, positions_m: Floats) -> Ints:
        """Return 1 for each position that a substation in service can reach, and 0 for the others."""
        places = self._origins[track] + np.clip(
            positions_m, self._tracks[track].start_m, self._tracks[track].end_m
        )
        span = np.searchsorted(self._spans["start"], places, side="right") - 1
        return np.asarray(self._spans["live"][span])

    def solve(self, places: Floats, powers_w: Floats) -> Flow:
        """Solve one instant. Raise InvalidTrain or SupplyError, which name the train's place."""
        values = np.empty(self._trains_start + ladder.TRAIN_COLUMNS * len(places))
        verdict, train = ladder.solve(self._grid, self._spans, self._sources, places, powers_w, values)
        if verdict:
            raise self._refusal(verdict, train, places, powers_w)
        return self._flow(values)

    def solve_series(self, places: Floats, powers_w: Floats) -> Flow:
        """Solve many instants. The arrays have a row for each instant, and a column for each train."""
        if places.shape != powers_w.shape:
            raise InvalidTrain(f"places have the shape {places.shape}, but powers {powers_w.shape}")
        values = np.empty((len(places), self._trains_start + ladder.TRAIN_COLUMNS * places.shape[1]))
        verdict, train, row = ladder.solve_series(
            self._grid, self._spans, self._sources, places, powers_w, values
        )
        if verdict:
            raise self._refusal(verdict, train, places[row], powers_w[row])
        return self._flow(values)

    def _flow(self, values: Floats) -> Flow:
        flow = Flow(values, self._trains_start)
        if self._dead_busbars:
            flow.substation_v[..., self._dead_busbars] = 0
        return flow

    def _refusal(self, verdict: int, train: int, places: Floats, powers_w: Floats) -> RailwayError:
        if verdict == ladder.UNPAIRED:
            return InvalidTrain(f"there are {len(places)} places, but {len(powers_w)} powers")
        place = places[train]
        power_w = powers_w[train]
        track = self._track_nearest(place)
        where = f"{place - self._origins[track]:.0f} m on track {track}"
        if verdict == ladder.OFF_TRACK:
            return InvalidTrain(f"a train is off the line, at {where}")
        if verdict == ladder.NO_POWER:
            return InvalidTrain(f"the power of the train at {where} is {power_w}")
        if verdict == ladder.NO_SUPPLY:
            return SupplyError(f"no substation in service feeds the train at {where}")
        return VoltageCollapse(
            f"the network cannot feed the demand: the voltage collapses at {where}, "
            f"where a train asks for {power_w / W_PER_KW:.0f} kW"
        )

    def _track_nearest(self, place: float) -> str:
        nearest = next(iter(self._tracks))
        for name, track in self._tracks.items():
            if self.place(name, track.start_m) - TRACK_GAP_M / 2 <= place:
                nearest = name
        return nearest


def _source_records(network: Network, numbers: Mapping[Hashable, int]) -> Records:
    substations = network.substations
    sources = np.zeros(len(substations), ladder.SOURCE)
    sources["node"] = [numbers[each.name] for each in substations]
    sources["no_load"] = [each.no_load_v for each in substations]
    sources["siemens"] = [1 / each.resistance_ohm if each.in_service else 0.0 for each in substations]
    sources["inverter"] = NO_INVERTER_V
    for index, each in enumerate(substations):
        if each.in_service and math.isfinite(each.inverter_v):
            sources["inverter"][index] = each.inverter_v
            sources["inverter_siemens"][index] = 1 / each.inverter_ohm
    return sources


def _grid_record(network: Network, spans: Records, nodes: int) -> Records:
    no_load_v = [each.no_load_v for each in network.substations]
    cutback_start_v, cutback_end_v = network.cutback_v
    grid = np.zeros(1, ladder.GRID)
    grid["nodes"] = nodes
    grid["band"] = np.abs(spans["left"] - spans["right"]).max()
    grid["cutback_start"] = cutback_start_v
    grid["cutback_end"] = cutback_end_v
    grid["limit_none"], grid["limit_full"] = network.current_limit_v or NO_CURRENT_LIMIT_V
    grid["no_load"] = min(no_load_v)
    grid["highest"] = max(cutback_end_v, max(no_load_v))
    return grid


def place_origins(tracks: Mapping[str, Track]) -> dict[str, float]:
    """Return what to add to a chainage on each track to get a place."""
    origins = {}
    used_m = 0.0
    for name, track in tracks.items():
        origins[name] = used_m - track.start_m
        used_m += track.end_m - track.start_m + TRACK_GAP_M
    return origins


class _Span(NamedTuple):
    """A conductor joins two terminals. It is a stretch of contact line, or a cable if it has no track."""

    left: Hashable
    right: Hashable
    ohm: float
    track: str = ""
    start_m: float = 0.0
    end_m: float = 0.0


class _Wiring:
    """The network as terminals joined by spans. Terminals joined with no resistance make one node.

    A busbar's terminal is its substation's name, and one on the contact line is a track and a chainage.
    """

    def __init__(self, network: Network, tracks: Mapping[str, Track]) -> None:
        self._network = network
        self._merged: dict[Hashable, Hashable] = {}
        self.spans: list[_Span] = []
        taps: dict[str, set[float]] = defaultdict(set)
        for substation in network.substations:
            for feeder in substation.closed_feeders:
                taps[feeder.track].add(feeder.position_m)
                self._join(substation.name, (feeder.track, feeder.position_m), feeder.resistance_ohm)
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
                left = (name, start_m)
                self.spans.append(_Span(left, right, ohm, track=name, start_m=start_m, end_m=end_m))

    def _join(self, one: Hashable, other: Hashable, ohm: float) -> None:
        if ohm > 0:
            self.spans.append(_Span(one, other, ohm))
        elif self._node(one) != self._node(other):
            self._merged[self._node(one)] = self._node(other)

    def _node(self, terminal: Hashable) -> Hashable:
        while terminal in self._merged:
            terminal = self._merged[terminal]
        return terminal

    def numbered(self) -> tuple[dict[Hashable, int], set[Hashable]]:
        """Return the number of each terminal's node, and the terminals that have a supply.

        Nodes are numbered breadth first, which keeps the matrix's band narrow.
        """
        terminals = [terminal for span in self.spans for terminal in (span.left, span.right)]
        terminals += [substation.name for substation in self._network.substations]
        neighbours = defaultdict(list)
        for span in self.spans:
            neighbours[self._node(span.left)].append(self._node(span.right))
            neighbours[self._node(span.right)].append(self._node(span.left))
        fed = {self._node(each.name) for each in self._network.substations if each.in_service}
        numbers: dict[Hashable, int] = {}
        live: set[Hashable] = set()
        for start in sorted(map(self._node, terminals), key=lambda node: len(neighbours[node])):
            if start in numbers:
                continue
            numbers[start] = len(numbers)
            island = [start]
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
