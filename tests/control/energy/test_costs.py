"""The cost function's kernels, on runs of a few seconds whose every term can be added up by hand."""

import numpy as np
import pytest

from metropace.control.energy import costs
from metropace.control.energy.costs import Stage
from metropace.control.energy.profiles import NO_ROW


def prices(**values):
    record = np.zeros(1, costs.PRICES)
    for name, value in values.items():
        record[name] = value
    return record


def test_the_networks_terms():
    # The run draws 10 W and then gives 4 W. The others draw −6 W and then 3 W, with drops of 1 and then 2.
    limits = np.zeros(2, costs.LIMIT)
    limits["busbar"] = [0, costs.WHOLE_LINE]
    limits["watts_per_drop"] = [2, 0]
    limits["limit_w"] = [3, 1]
    network_j = np.zeros((2, 1))
    overloads_j = np.zeros((2, 2, 1))
    costs.network_costs(
        starts_s=np.array([0.0, 1.0]),
        first_row=0,
        prices=prices(levels=1, waste_below_w=0, usual_line_w=2, peak_per_w=0.5, overload_per_w=10),
        limits=limits,
        run_s=np.array([1.5]),
        power_w=np.array([[10.0, -4.0]]),
        probes=np.array([[0, 1]]),
        drops=np.array([[0.25], [0.125]]),
        weights=np.array([[0.1], [0.2]]),
        own_loss=np.array([0.01, 0.5]),
        others_line_w=np.array([-6.0, 3.0]),
        others_drops=np.array([[1.0], [2.0]]),
        network_j=network_j,
        overloads_j=overloads_j,
    )
    # Each second has its own loss, the shared loss, and the change in waste and in the peak.
    at_once_j = (1 + 2 - 6 + 0.5 * 2**2) + (8 - 3.2 + 1 - 0.5 * 1**2)
    a_second_later_j = (1 + 4 + 0 + 0.5 * (11**2 - 1**2)) + 8  # Its last second is past the forecast.
    assert network_j[:, 0] == pytest.approx([at_once_j, a_second_later_j])
    # At once, the substation goes from 2 W to 7, and then from 4 W to 3. A second later, from 4 W to 9.
    assert overloads_j[0, :, 0] == pytest.approx([10 * (4**2 - 1**2), 10 * (6**2 - 1**2)])
    assert overloads_j[1, :, 0] == pytest.approx([10 * (3**2 - 2**2), 10 * (12**2 - 2**2)])


def test_the_cost_of_the_future_over_two_legs():
    # Each leg takes 10 s for 100 J, or 12 s for 70 J. The middle dwell has 2 s to spare, and passengers take
    # 0, 0, 2 or 4 s of it. A second late costs 10 J there, and 20 J at the end.
    first = Stage(arrival_s=0, departure_s=0, least_dwell_s=3, extra_dwell_s=2, urgency=1, first_row=0)
    middle = first._replace(arrival_s=10, departure_s=15)
    last = first._replace(arrival_s=27, first_row=NO_ROW)
    found_j = costs.own_costs(
        starts_s=np.array([0.0]),
        stages=np.array([first, middle, last], costs.STAGE),
        prices=prices(
            levels=2,
            lateness_w=10,
            lingering=2,
            phase_w_per_s=1,
            largest_phase_error_s=3,
            earliest_deviation_s=-5,
            latest_deviation_s=10,
            extra_dwell_quarters=(0, 0, 1, 2),
        ),
        run_s=np.array([10.0, 12.0]),
        net_j=np.array([100.0, 70.0]),
    )
    # Ready on time, it runs slowly. Ready 2 s late, it hurries. Ready 4 s late, it ends 2 s late even so.
    on_time_j = 70
    two_late_j = 100 + 2**2
    four_late_j = 100 + 3**2 + 2 * 20
    fast_j = 100 + (3 * on_time_j + two_late_j) / 4
    slow_j = 70 + 2 * 10 + (2 * on_time_j + two_late_j + four_late_j) / 4
    assert found_j.tolist() == [[fast_j, slow_j]]
