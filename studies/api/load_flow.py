"""`load_flow`: the voltages and currents of the traction network at one instant."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from metropace.config.problems import BadInput, unknown
from metropace.config.site import Site
from metropace.railway.errors import InvalidTrain
from metropace.railway.network import Network
from metropace.railway.physics.loadflow import Flow, LoadFlow
from metropace.studies.api import arguments
from metropace.studies.api.arguments import AnySite
from metropace.studies.records import Record


@dataclass(frozen=True, eq=False)
class TrainLoad(Record):
    """A train at one place, and the power that it asks for at its pantograph."""

    track: str
    position_m: float  # chainage
    power_kw: float  # auxiliaries included; negative if it offers braking energy


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainFlow(Record):
    """What a train meets at its pantograph. Power and current are negative while it regenerates."""

    track: str
    position_m: float
    asked_kw: float
    power_kw: float  # after any current limiting or cut-back of regeneration
    voltage_v: float
    current_a: float


@dataclass(frozen=True, eq=False, kw_only=True)
class SubstationFlow(Record):
    """What a substation delivers. Power and current are negative while it inverts."""

    substation: str
    voltage_v: float  # at its busbar
    current_a: float
    power_kw: float


@dataclass(frozen=True, eq=False, kw_only=True)
class LoadFlowResult(Record):
    """The state of the network, with the trains in the order in which they were given."""

    trains: list[TrainFlow]
    substations: list[SubstationFlow]
    rectifier_kw: float  # no-load voltage times current, so a substation's own loss counts as loss
    inverter_kw: float
    rheostat_kw: float  # braking power that the network could not take
    loss_kw: float
    curtailed_kw: float  # demand that current limiting refused


AnyTrain = TrainLoad | Mapping[str, Any] | tuple[str | int, float, float]


def load_flow(
    site: AnySite, trains: Iterable[AnyTrain] | TrainLoad, *, out_of_service: Iterable[str] | str = ()
) -> LoadFlowResult:
    """Solve the site's traction network for these trains. Raises BadInput, also if it cannot feed them.

    trains: each a `TrainLoad`, or its three values as a tuple or a dictionary; or a DataFrame of them.
    out_of_service: the substations whose rectifiers are tripped, beside those that the site marks so.
    """
    site = arguments.site_from(site)
    network = _network(site, arguments.names("out_of_service", out_of_service))
    solver = LoadFlow(network, site.railway.line.tracks)
    rows = trains.to_dict("records") if hasattr(trains, "to_dict") else arguments.listed("trains", trains)
    loads = []
    places = []
    for index, row in enumerate(rows):
        argument = f"trains[{index}]"
        load = _train_load(argument, row)
        if load.track not in site.railway.line.tracks:
            raise BadInput(f"`{argument}`: {unknown('track', load.track, site.railway.line.tracks)}")
        try:
            places.append(solver.place(load.track, load.position_m))
        except InvalidTrain as failure:
            raise BadInput(f"`{argument}`: {failure}") from None
        loads.append(load)
    powers_w = [load.power_kw * 1e3 for load in loads]
    with arguments.refusals_as_bad_input():
        flow = solver.solve(np.array(places, float), np.array(powers_w, float))
    return _result(flow, network, loads)


def _network(site: Site, out_of_service: Sequence[str]) -> Network:
    network = site.railway.network
    if network is None:
        raise BadInput(f"{site.path}: a load flow needs substations.csv, and this site has none")
    known = [substation.name for substation in network.substations]
    for name in out_of_service:
        if name not in known:
            raise BadInput(f"`out_of_service`: {unknown('substation', name, known)}")
    return network.without(out_of_service)


def _train_load(argument: str, row: object) -> TrainLoad:
    keys = ("track", "position_m", "power_kw")
    if isinstance(row, tuple | list) and len(row) == len(keys):
        row = dict(zip(keys, row, strict=True))
    if not isinstance(row, Mapping) or any(key not in row for key in keys):
        raise arguments.wrong(argument, "a train's track, position_m and power_kw", row)
    return TrainLoad(
        track=str(row["track"]),  # tracks are often numbered
        position_m=arguments.number(f"{argument}.position_m", row["position_m"]),
        power_kw=arguments.number(f"{argument}.power_kw", row["power_kw"]),
    )


def _result(flow: Flow, network: Network, loads: Sequence[TrainLoad]) -> LoadFlowResult:
    trains = [
        TrainFlow(
            track=load.track,
            position_m=load.position_m,
            asked_kw=load.power_kw,
            power_kw=power_w / 1e3,
            voltage_v=voltage_v,
            current_a=power_w / voltage_v,
        )
        for load, voltage_v, power_w in zip(loads, flow.train_v.tolist(), flow.train_w.tolist(), strict=True)
    ]
    substations = [
        SubstationFlow(
            substation=substation.name,
            voltage_v=float(flow.substation_v[column]),
            current_a=float(flow.substation_a[column]),
            power_kw=float(flow.substation_w[column]) / 1e3,
        )
        for column, substation in enumerate(network.substations)
    ]
    return LoadFlowResult(
        trains=trains,
        substations=substations,
        rectifier_kw=float(flow.rectifier_w) / 1e3,
        inverter_kw=float(flow.inverter_w) / 1e3,
        rheostat_kw=float(flow.rheostat_w) / 1e3,
        loss_kw=float(flow.loss_w) / 1e3,
        curtailed_kw=float(flow.curtailed_w) / 1e3,
    )
