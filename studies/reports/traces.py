"""A run's `trace.csv` and `stops.csv`."""

from collections.abc import Iterator

from metropace.config.files.writing import table_text
from metropace.simulators.plant.train import CallRecord
from metropace.studies.measures.calls import all_calls, planned_times
from metropace.studies.simulation.case import Case
from metropace.studies.simulation.recording import Recording

TRACE = ("time_s", "train", "track", "position_m", "speed_m_s", "power_kw", "voltage_v")
STOPS = (
    "train",
    "trip",
    "stop",
    "station",
    "timetabled_arrival_s",
    "timetabled_departure_s",
    "planned_arrival_s",
    "planned_departure_s",
    "arrival_s",
    "ready_s",
    "departure_s",
    "level",
    "commanded",
)


def trace_names(case: Case) -> tuple[str, str]:
    """Return the paths of the trace and the stops, inside the output folder."""
    folder = f"{case.controller}-{case.fleet}-{case.seed}"
    return f"{folder}/trace.csv", f"{folder}/stops.csv"


def trace_files(recording: Recording) -> dict[str, str]:
    """Return the text of each file, by its path inside the output folder."""
    trace, stops = trace_names(recording.case)
    return {trace: table_text(TRACE, _trace(recording)), stops: table_text(STOPS, _stops(recording))}


def _trace(recording: Recording) -> Iterator[tuple[object, ...]]:
    for second, (traffic, names) in enumerate(zip(recording.traffic, recording.trains, strict=True)):
        reports = {report.train: report for report in traffic.trains}
        volts = recording.flows[second].train_v.round(3).tolist() if recording.flows else [None] * len(names)
        for name, power_w, voltage_v in zip(names, recording.powers_w[second].tolist(), volts, strict=True):
            report = reports[name]
            yield (
                round(traffic.time_s),
                name,
                report.track,
                round(report.position_m, 3),
                round(report.speed_m_s, 4),
                round(power_w / 1e3, 3),
                voltage_v,
            )


def _stops(recording: Recording) -> Iterator[tuple[object, ...]]:
    calls = [call for call in all_calls(recording) if _overlaps(call, recording.start_s)]
    stops = recording.plant.railway.line.stops
    for call, planned in zip(calls, planned_times(recording, calls), strict=True):
        visit = call.visit
        times_s = (
            visit.arrival_s,
            visit.departure_s,
            planned.arrival_s,
            planned.departure_s,
            call.arrival_s,
            call.ready_s,
            call.departure_s,
        )
        rounded = (None if time_s is None else round(time_s, 3) for time_s in times_s)
        yield (
            call.train,
            visit.leaving_trip,
            visit.stop,
            stops[visit.stop].station,
            *rounded,
            call.level,
            int(call.commanded),
        )


def _overlaps(call: CallRecord, start_s: float) -> bool:
    """Say whether the call lasted into the measured period."""
    end_s = max(call.ready_s, call.visit.departure_s) if call.departure_s is None else call.departure_s
    return end_s >= start_s
