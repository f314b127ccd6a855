"""A network as an ngspice circuit, made from its description alone."""

import math
import re
import subprocess
from collections import defaultdict
from itertools import pairwise

JOINT_OHM = 1e-6  # for a solid joint: loops of them would make ideal sources singular


def netlist(instant):
    """Busbar n is node `bus{n}`, and train n is at node `train{n}`."""
    network, tracks, trains = instant
    lines, names = ["traction network"], {}

    def node(*key):
        return names.setdefault(key, f"n{len(names)}")

    def wire(one, other, ohm):
        lines.append(f"R{len(lines)} {one} {other} {max(ohm, JOINT_OHM)}")

    def sink(at, amperes):
        lines.append(f"B{len(lines)} {at} 0 I={amperes}".replace("VOLTS", f"V({at})"))

    taps = defaultdict(set)
    for number, each in enumerate(network.substations):
        for track in each.tracks:
            taps[track].add(each.position_m)
            wire(f"bus{number}", node(track, each.position_m), each.feeder_ohm)
        if each.in_service:
            sink(f"bus{number}", f"-max({each.no_load_v}-VOLTS,0)/{each.resistance_ohm}")
        if each.in_service and math.isfinite(each.inverter_v):
            sink(f"bus{number}", f"max(VOLTS-{each.inverter_v},0)/{each.inverter_ohm}")
    for tie in network.ties:
        taps[tie.track].add(tie.position_m)
        taps[tie.other_track].add(tie.other_position_m)
        wire(node(tie.track, tie.position_m), node(tie.other_track, tie.other_position_m), tie.resistance_ohm)
    for name, track in tracks.items():
        gaps = {gap.position_m for gap in network.section_breaks if gap.track == name}
        gaps -= taps[name] | {track.end_m}
        points = {train.position_m for train in trains if train.track == name}
        for start_m, end_m in pairwise(sorted(points | gaps | taps[name] | {track.start_m, track.end_m})):
            far = node(name, end_m, "cut") if end_m in gaps else node(name, end_m)
            wire(node(name, start_m), far, track.resistance_ohm_m * (end_m - start_m))
    for number, train in enumerate(trains):
        wire(f"train{number}", node(train.track, train.position_m), 0)
        full_none = network.cutback_v if train.power_w < 0 else (network.current_limit_v or ())[::-1]
        share = "min(max((VOLTS-{1})/({0}-{1}),0),1)".format(*full_none) if full_none else "1"
        sink(f"train{number}", f"({train.power_w})*min(time/100,1)*{share}/max(VOLTS,1)")

    # Constant power has a second, low solution. Raising the powers in time finds the stable one.
    ends = [f"bus{n}" for n in range(len(network.substations))] + [f"train{n}" for n in range(len(trains))]
    start_v = min(each.no_load_v for each in network.substations)
    for at in (*names.values(), *ends):
        lines += [f"C{at} {at} 0 1e-3 IC={start_v}", f"Rleak{at} {at} 0 1e9"]
    lines += [".options reltol=1e-7 method=gear", ".control", "set numdgt=10", "tran 10 1000 uic"]
    lines += ["let last = length(time) - 1", "print time[last]"]
    lines += [f"print v({at})[last]" for at in ends]
    return "\n".join([*lines, "quit", ".endc", ".end", ""])


def voltages(ngspice, instant):
    """At the busbars and at the trains, or None if ngspice finds no steady state above collapse."""
    try:
        done = subprocess.run(
            [ngspice, "-n", "-b"], input=netlist(instant), capture_output=True, text=True, timeout=10
        )
    except subprocess.TimeoutExpired:
        return None
    values = [float(value) for value in re.findall(r"^\S+\[last\] = (\S+)$", done.stdout, re.MULTILINE)]
    count = len(instant.network.substations)
    if len(values) != 1 + count + len(instant.trains) or values[0] < 1000:
        return None
    busbars_v, trains_v = values[1 : 1 + count], values[1 + count :]
    return (busbars_v, trains_v) if min(trains_v, default=2) > 1 else None
