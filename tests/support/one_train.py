"""One train of Line 4, over three stops, for tests that step a controller by hand."""

from metropace.control.snapshot import Snapshot
from metropace.railway.observations import Quality, Traffic, TrainReport
from metropace.railway.timetable import Call, Timetable, Trip

# Flat out, Pinheiros to Faria Lima takes 67.0 s; the levels take 67.0, 68.3, 69.6, 72.3 and 75.7 s.
CALLS = (
    Call("Pinheiros 1", 976, 1000),
    Call("Faria Lima 1", 1069.6, 1093.6),
    Call("Fradique Coutinho 1", 1167, 1191),
)
TIMETABLE = Timetable((Trip("A", "", "01", CALLS),))
STANDING = TrainReport("01", "A", "Pinheiros 1", True, False, "1", 7064, 0, 976, None, 980, Quality.GOOD)
RUNNING = {"stop": "Faria Lima 1", "at_stop": False, "position_m": 7400, "speed_m_s": 20, "departure_s": 1000}


def snapshot(time_s=980, age_s=0, **changes):
    return Snapshot(TIMETABLE, Traffic(time_s, (STANDING._replace(**{"time_s": time_s} | changes),)), age_s)
