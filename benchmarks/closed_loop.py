"""A closed-loop hour of Line 4 under the `rt` law, against Eclipse SUMO moving the same trains."""

import math
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree

from timing import print_machine

from metropace.config.scenario import load_scenario
from metropace.config.site import Site, load_site
from metropace.studies.simulation.loop import Case, run_case

HOUR_S, ROUNDS = 3600, 7
Element = tuple[str, dict[str, object], list["Element"]]


def write_xml(path: Path, root: str, elements: Iterable[Element]) -> None:
    def built(tag: str, attributes: dict[str, object], children: Iterable[Element]) -> ElementTree.Element:
        element = ElementTree.Element(tag, {key: str(value) for key, value in attributes.items()})
        element.extend(built(*child) for child in children)
        return element

    ElementTree.ElementTree(built(root, {}, elements)).write(path)


def write_sumo_case(site: Site, folder: Path) -> None:
    """The legs as a ring, with a stop at the end of each. A train enters at a stop of its own."""
    assert site.service
    line, stock, trains = site.railway.line, site.railway.stock, site.service.trains
    legs, count = list(line.legs.values()), len(line.legs)
    turns = [2 * math.pi * index / count for index in range(count)]
    nodes = [
        {"id": f"n{n}", "x": 4000 * math.cos(turn), "y": 4000 * math.sin(turn)}
        for n, turn in enumerate(turns)
    ]
    shared = {"speed": stock.top_speed_m_s, "allow": "tram"}
    edges = [
        {"id": f"e{n}", "from": f"n{n}", "to": f"n{(n + 1) % count}", "length": leg.length_m, **shared}
        for n, leg in enumerate(legs)
    ]
    write_xml(folder / "nodes.xml", "nodes", [("node", node, []) for node in nodes])
    write_xml(folder / "edges.xml", "edges", [("edge", edge, []) for edge in edges])
    netconvert = ["netconvert", "-n", "nodes.xml", "-e", "edges.xml", "-o", "net.xml", "--no-internal-links"]
    subprocess.run([*netconvert, "--xml-validation", "never"], cwd=folder, check=True, capture_output=True)

    vehicle = {"id": "metro", "vClass": "tram", "length": stock.length_m, "maxSpeed": stock.top_speed_m_s}
    vehicle |= {"accel": stock.acceleration_m_s2, "decel": stock.braking_m_s2, "sigma": 0, "speedDev": 0}
    elements: list[Element] = [("vType", vehicle, [])]
    for train in range(trains):
        way = [(train * count // trains + step) % count for step in range(3 * count)]
        parts: list[Element] = [("route", {"edges": " ".join(f"e{n}" for n in way)}, [])]
        parts += [
            ("stop", {"lane": f"e{n}_0", "duration": line.stops[legs[n].to_stop].dwell_s}, []) for n in way
        ]
        elements.append(("vehicle", {"id": train, "type": "metro", "depart": 0, "departPos": "stop"}, parts))
    write_xml(folder / "trains.xml", "routes", elements)


def sumo_seconds(folder: Path, end_s: int, *options: str) -> float:
    command = ["sumo", "-n", "net.xml", "-r", "trains.xml", "--end", str(end_s), "--railsignal-moving-block"]
    command += ["--no-step-log", "--xml-validation", "never", "--time-to-teleport", "-1", *options]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    if not (shutil.which("sumo") and shutil.which("netconvert")):
        sys.exit("This needs sumo and netconvert on the PATH: pip install eclipse-sumo")
    site = load_site("sao-paulo-line4")
    case = Case(site, "rt", load_scenario("everyday", site), duration_s=HOUR_S, warm_up_s=0)
    ours_s, whole_s, start_s = [], [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_sumo_case(site, folder)
        sumo_seconds(folder, HOUR_S, "--stop-output", "stops.xml")
        their_stops = len(ElementTree.parse(folder / "stops.xml").getroot())
        kilometres = run_case(case).metres / 1e3
        for _ in range(ROUNDS):
            began = time.process_time()
            run_case(case)
            ours_s.append(time.process_time() - began)
            whole_s.append(sumo_seconds(folder, HOUR_S))
            start_s.append(sumo_seconds(folder, 1))
    print_machine()
    print(subprocess.run(["sumo", "--version"], capture_output=True, text=True).stdout.splitlines()[0])
    ours, whole = min(ours_s), min(whole_s)
    print(f"metropace, {kilometres:.0f} train-km with load flow: {ours:.3f} s")
    for part, theirs in (("the whole command", whole), ("less its start-up", whole - min(start_s))):
        print(f"SUMO, {their_stops} stops, {part}: {theirs:.3f} s, or {theirs / ours:.2f} × metropace's time")


if __name__ == "__main__":
    main()
