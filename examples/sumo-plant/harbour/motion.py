"""SUMO moves the trains, and keeps them apart. This is the only module that calls it."""

import tempfile
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import libsumo

from harbour import line
from harbour.line import Circuit, Stop

STEP_S = 0.25
SEPARATION_M = 30
LAPS = 1000  # a SUMO route must end
UNTIL_RESUMED_S = 1e7  # SUMO ignores a new time for a standing train, so the ATS ends each stop itself
STOPS_BY_EDGE = {stop.code: stop for stop in line.STOPS}  # an edge has the name of the stop at its end


class Motion:
    """A process can have one of these at a time, because libsumo has a single simulation."""

    def __init__(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            network = Path(folder, "line.net.xml")
            types = Path(folder, "train.add.xml")
            ElementTree(_network()).write(network)
            ElementTree(_train_type()).write(types)
            options = {
                "--net-file": network,
                "--additional-files": types,
                "--step-length": STEP_S,
                "--time-to-teleport": -1,
                "--xml-validation": "never",
                "--no-step-log": "true",
            }
            libsumo.start(["sumo", *(f"{name}={value}" for name, value in options.items())])
        self.traction_kwh = 0.0  # at the wheels of all trains

    def close(self) -> None:
        libsumo.close()

    def place(self, train: str, stop: Stop) -> None:
        """Put a new train at a stop. It appears in the next step."""
        first = line.STOPS.index(stop)
        lap = [each.code for each in line.STOPS[first:] + line.STOPS[:first]]
        libsumo.route.add(train, lap * LAPS)
        libsumo.vehicle.add(train, train, typeID="train", departPos=str(stop.leg_m), departSpeed="0")
        libsumo.vehicle.setStop(train, stop.code, pos=stop.leg_m, duration=UNTIL_RESUMED_S)

    def send(self, train: str, to: Stop, ceiling_km_h: float) -> None:
        """Start a standing train for its next stop."""
        libsumo.vehicle.setStop(train, to.code, pos=to.leg_m, duration=UNTIL_RESUMED_S)
        libsumo.vehicle.setMaxSpeed(train, ceiling_km_h / 3.6)
        libsumo.vehicle.resume(train)

    def run_one_second(self) -> None:
        for _ in range(round(1 / STEP_S)):
            libsumo.simulationStep()
            for train in libsumo.vehicle.getIDList():
                speed_m_s = libsumo.vehicle.getSpeed(train)
                inertia_kn = line.MASS_T * line.ROTATING_FACTOR * libsumo.vehicle.getAcceleration(train)
                force_kn = max(0.0, inertia_kn + line.resistance_kn(speed_m_s))
                self.traction_kwh += force_kn * speed_m_s * STEP_S / 3600

    def is_berthed(self, train: str) -> bool:
        return bool(libsumo.vehicle.isStopped(train))

    def circuit(self, train: str) -> Circuit:
        leg_to = STOPS_BY_EDGE[libsumo.vehicle.getRoadID(train)]
        return line.circuit_at(leg_to, min(libsumo.vehicle.getLanePosition(train), leg_to.leg_m))


def _add(parent: Element, tag: str, attributes: dict[str, object]) -> Element:
    return SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})


def _network() -> Element:
    """Describe the ring with an edge for each leg. It is so plain that it needs no `netconvert`."""
    network = Element("net", version="1.20")
    for stop in line.STOPS:
        following = line.stop_after(stop)
        edge = _add(
            network, "edge", {"id": following.code, "from": f"at-{stop.code}", "to": f"at-{following.code}"}
        )
        lane = {
            "id": f"{following.code}_0",
            "index": 0,
            "speed": line.TOP_SPEED_M_S,
            "length": following.leg_m,
            "shape": f"{stop.chainage_m},{following.track} {following.chainage_m},{following.track}",
        }
        _add(edge, "lane", lane)
    for stop in line.STOPS:
        junction = {
            "id": f"at-{stop.code}",
            "type": "unregulated",
            "x": stop.chainage_m,
            "y": stop.track,
            "incLanes": f"{stop.code}_0",
            "intLanes": "",
        }
        _add(network, "junction", junction)
    for stop in line.STOPS:
        ends = {"from": stop.code, "to": line.stop_after(stop).code, "fromLane": 0, "toLane": 0}
        _add(network, "connection", {**ends, "dir": "s", "state": "M"})
    return network


def _train_type() -> Element:
    speeds_m_s = range(25)
    train = {
        "id": "train",
        "vClass": "rail_urban",
        "carFollowModel": "Rail",
        "trainType": "custom",
        "length": line.TRAIN_LENGTH_M,
        "minGap": SEPARATION_M,
        "mass": line.MASS_T * 1000,
        "massFactor": line.ROTATING_FACTOR,
        "maxSpeed": line.TOP_SPEED_M_S,
        "speedDev": 0,
        "decel": line.BRAKING_M_S2,
        "speedTable": " ".join(str(speed) for speed in speeds_m_s),
        "tractionTable": " ".join(str(line.traction_kn(speed)) for speed in speeds_m_s),
        "resistanceTable": " ".join(str(line.resistance_kn(speed)) for speed in speeds_m_s),
    }
    additional = Element("additional")
    _add(additional, "vType", train)
    return additional
