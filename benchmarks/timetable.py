"""Plan the 19-hour day of the 20-station line, before the energy step."""

import time

from timing import print_machine

from metropace.config.site import load_site
from metropace.planning.timetable.day import plan_day
from metropace.studies.plans.timetables import request_for

if __name__ == "__main__":
    print_machine()
    request = request_for(load_site("sao-paulo-line1"), None, None, None)
    times_s = []
    for _ in range(3):
        began = time.perf_counter()
        planned = plan_day(request)
        times_s.append(time.perf_counter() - began)
    print(f"{len(planned.timetable.trips)} trips in {min(times_s):.2f} s, the best of {len(times_s)}")
