"""Cunha's timetable (thesis of 1994): trips that enter and leave in mid-line, and the electricity bill.

The model departs from the thesis in these ways.

- Times are the variables, not headways. The thesis's equations lose time where a trip enters or leaves.
- The change of dwell between trips follows from the dwells. Left free, as in the thesis, it shortens waiting
  in a way that no train could run.
- Trains are chained and counted, because a fleet is finite. In the thesis, each dispatch is a new train.
- The types of trip are laid out first, and not optimised. The thesis's rule, which picks them from the
  multipliers, counts no trains, and its coefficients are garbled.
- The usual headway follows from the demand, because the answer stays near it. The thesis chooses it by hand.
- A plan has no known trip before it. So the first trains start at the origin, one headway behind a notional
  trip, and the last finish there. The first dispatch and each batch's last are held.
- Each arrival waits for its own berth. The thesis's slack ≤ berths × headway − signalling is the same at
  even headways, but wrong at uneven ones.
- The running weight B is 300, not 1e-15. With a bill, every run would otherwise take its slowest level.
- The coordinator uses alternating directions, with Anderson's acceleration. The thesis takes subgradient
  steps towards a dual value of 0, which go downhill, since the cost is positive.
- The dwell and the run are both variables, and a run may lie between levels, because the bill depends on how
  their sum is split. The thesis splits it afterwards.
- A convex form of the bill is optimised, which the thesis states but never solves. Its model of buses is not
  convex, and serves only to report the bill.

The printed timetable breaks the thesis's own equations, and its demand was never printed, so it is no target.
"""
