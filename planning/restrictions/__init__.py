"""What speed restrictions cost, and which to repair first.

The study departs from Mendes's thesis (2009) in these ways.

- By default it compares two runs, in place of a formula for a steady run. Metro trains seldom hold a steady
  speed, and neighbouring restrictions interact.
- The time lost is the delay against a steady run. The thesis counts all the braking and accelerating,
  although the train covers ground meanwhile: by its own terms, 1 km at 60 from 120 km/h loses 57 s, not 139.
- A second is either lost or won back, so there are two cases. The thesis charges for both, and so does the
  closed form.
- Where V0 ≤ VA there is no cost, and where VM ≤ VA no acceleration term. The thesis has no rule for these
  cases, although its own data hold both.
- Each carrier has its own rates, on the energy bought, because diesel and electricity differ. The thesis has
  one CO2e factor at the wheel, and a blended fuel price. Its diesel efficiency from tank to wheel is 0.33.
- Unplanned stops are not priced, because a stop is no restriction of the line.
"""
