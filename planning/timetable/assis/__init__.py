"""Assis's timetable, from three linear programmes (thesis of 2002).

The programmes depart from the thesis in these ways.

- Loads follow equation 2.8 as it is written. The printed loads come out only if the alighting on the way
  back is read from mirrored cells.
- The moving horizon is two trains, not one, because one train can leave a gap that the next may not close.
- A bridge's last train joins the new period exactly. The thesis's last step leaves a planned train unused
  between them.
- In a bridge, dwells may pass those of both periods by 1 s, and the last trains' headways may leave their
  range. Bound 3.7, applied to every variable, leaves no solution, and the thesis's own results break it.

On a site, they depart from it further.

- No train leaves before the one a whole fleet ahead is back, and headways do not jump at the far terminal.
  The thesis has no limit on trains, and its turn-round time can drift below zero.
- Jumps of headway and dwell from train to train have a cost but no bound. Demand comes in steps, which a
  bounded jump cannot always follow.
- Dwells keep within 1 s of what a constant headway needs, wherever that has a solution. Left free, they are
  padded to fill trains where they are light, which takes more trains.
- Running times are the fastest level's plus `service.margin_percent`. The thesis's range is only 3 %, and
  the rest is the regulator's.
- Each stop has the demand of the time when the train calls, or across a change the higher one. A round trip
  outlasts a period, and no load may be underestimated.
- A bridge has no ramp of blended demand, because the site gives the demand in between.
- The least headway rises, and the longest dwell falls, until each stop's berths clear in time. The thesis
  has no berths. Layovers at the cycle's first stop are not held to its berths.
"""
