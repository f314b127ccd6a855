"""Bringing trains into service at the start of the day, and out at its end.

The planners depart from Berardinelli's dissertation (2018) in these ways.

- Stocks bind. Its weekday plan takes 11 trains from Asa Sul, which holds 5.
- The targets are the timetable's by default, not markers. Its weekday and Saturday targets bring trains of
  the two branches to the trunk under 20 s apart.
- The aim is the lead, and then the empty running. Its aim, the period alone, rewards sending trains the long
  way round.
- There is an exact assignment beside the greedy one. Greedy is optimal in Brasília, but on the toy line with
  one train in the first depot it leads by 1495 s, against 1055 s.
- Each injection waits for both its entry's gap and the dispatcher's. Its "necessary adjustments" leave two
  gaps of 8 s, so two of its times differ from ours by 2 s.
- The mean and the deviation are those of the gaps, as a sample. Its text writes them on clock times, but its
  tables are computed on the gaps.
"""
