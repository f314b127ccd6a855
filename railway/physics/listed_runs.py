"""The run that follows a listed speed profile, and takes the listed time.

A real profile is coarse or noisy, and never agrees exactly with the model or with its own running time. So:

1. Noise is taken out. The train would answer each ripple with power and brake, and waste energy on it. What
   is smoothed is the work at the wheel for each kilogram of inertia,

       w(x) = v²/2 + ∫ (resistance + weight × slope) / (mass + rotating mass) dx,

   which is close to a straight line wherever the train powers, coasts or brakes. Straight pieces are
   fitted by least squares, as many as the noise lets one tell apart.
2. The points are joined at constant acceleration, so v² is linear between them.
3. The train is driven under those speeds, which keeps it within its effort and the speed limits.
4. The run is brought to the listed time. A coarse profile does not say how briskly the train starts and
   stops, so that is settled first. If it is not enough, all speeds are scaled by one factor.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metropace.railway.own_levels import SpeedProfile
from metropace.railway.physics.coasting import CRAWL_M_S
from metropace.railway.physics.course import Course
from metropace.railway.physics.kernel import Floats, kernel
from metropace.railway.physics.motion import GRAVITY_M_S2
from metropace.railway.physics.runs import BISECTIONS, TIME_TOLERANCE_S, Run, delayed, flat_out, run_under
from metropace.railway.units import KM_H_PER_M_S

FEWEST_NOISY_POINTS = 30  # with fewer, noise cannot be told from the shape of the run
LEAST_NOISE_M_S = 0.01  # a profile with less is taken as it is
NOISE_QUANTILE = 0.75  # the corners of a run lie above it
NOISE_QUANTILE_DEVIATIONS = 1.15  # where that quantile lies in normal noise
ROUNDINGS_KM_H = (1.0, 0.5, 0.1)  # the steps in which a log may give speeds
PIECE_PARAMETERS = 3  # its start, its level and its slope, as the Bayesian information criterion counts
LONGEST_PIECE = 2000  # points. It bounds the work on a very dense log
WIDEST_SCALE = 10.0


class Fit(NamedTuple):
    """A profile has been made into a run."""

    run: Run
    unscaled_s: float  # the time nearest to the listed one that the profile's own speeds allow


def fit_profile(course: Course, profile: SpeedProfile, run_s: float) -> Fit:
    """Follow the profile in `run_s`, which must be no less than the flat-out time."""
    squares = _without_noise(course, profile) ** 2
    brisk = np.interp(course.distance_m, profile.distance_m, squares)
    with_stops_m = np.concatenate([[0.0], profile.distance_m, [course.distance_m[-1]]])
    gentle = np.interp(course.distance_m, with_stops_m, np.pad(squares, 1))

    def started(briskness: float) -> Run:
        return run_under(course, np.sqrt(gentle + briskness * (brisk - gentle)))

    unscaled = _on_time(started, run_s, slowest=0.0, quickest=1.0)

    def scaled(log_factor: float) -> Run:
        return run_under(course, unscaled.speed_m_s * math.exp(log_factor))

    run = unscaled
    if abs(run.run_s - run_s) > TIME_TOLERANCE_S:
        run = _on_time(scaled, run_s, slowest=-math.log(WIDEST_SCALE), quickest=math.log(WIDEST_SCALE))
    if _late_s(run, run_s) > TIME_TOLERANCE_S:  # only the flat-out run is as quick
        run = flat_out(course)
    return Fit(run=delayed(run, run_s), unscaled_s=unscaled.run_s)


def _late_s(run: Run, run_s: float) -> float:
    """Return how late the run is. One that all but stalls never arrives."""
    return run.run_s - run_s if run.speed_m_s[2:-1].min() > CRAWL_M_S / 2 else math.inf


def _on_time(run_at: Callable[[float], Run], run_s: float, slowest: float, quickest: float) -> Run:
    """Find by bisection the slowest of a family of runs that is not late, or else return the quickest."""
    early = run_at(quickest)
    for _ in range(BISECTIONS):
        if _late_s(early, run_s) > -TIME_TOLERANCE_S / 5:
            break
        middle = (slowest + quickest) / 2
        run = run_at(middle)
        if _late_s(run, run_s) > 0:
            slowest = middle
        else:
            quickest = middle
            early = run
    return early


def _without_noise(course: Course, profile: SpeedProfile) -> Floats:
    """Return the profile's speeds, smoothed as far as they are noisy."""
    at_m = profile.distance_m
    speed_m_s = profile.speed_m_s
    if len(at_m) < FEWEST_NOISY_POINTS:
        return speed_m_s
    lost_j_kg = _lost_j_kg(course, profile)
    work_j_kg = speed_m_s**2 / 2 + lost_j_kg
    # An error in the work, divided by the speed, is an error in the speed. At a crawl that would make an
    # error in the position count for too much.
    weights = 1 / np.maximum(speed_m_s, speed_m_s.max() / 2)
    noise_m_s = max(_noise_m_s(at_m, work_j_kg, weights), _rounding_m_s(speed_m_s))
    if noise_m_s < LEAST_NOISE_M_S:
        return speed_m_s
    price = PIECE_PARAMETERS * math.log(len(at_m)) * noise_m_s**2
    squares = 2 * (_straight_pieces(at_m, work_j_kg, weights**2, price) - lost_j_kg)
    return np.asarray(np.sqrt(np.maximum(squares, (speed_m_s / 2) ** 2)))


def _rounding_m_s(speed_m_s: Floats) -> float:
    """Return the standard deviation of rounding, whose long flat steps do not show as noise."""
    for step_km_h in ROUNDINGS_KM_H:
        steps = speed_m_s * KM_H_PER_M_S / step_km_h
        if np.mean(np.isclose(steps, steps.round())) > NOISE_QUANTILE:
            return step_km_h / KM_H_PER_M_S / math.sqrt(12)
    return 0.0


def _lost_j_kg(course: Course, profile: SpeedProfile) -> Floats:
    """Return the work done against resistance and gradient up to each point of the profile."""
    stock = course.stock
    middle_m = (course.distance_m[:-1] + course.distance_m[1:]) / 2
    speed_m_s = np.interp(middle_m, profile.distance_m, profile.speed_m_s)
    drag_n = np.polyval(stock.resistance[::-1], speed_m_s) + course.mass_kg * GRAVITY_M_S2 * course.slope
    inertia_kg = course.mass_kg + stock.mass_kg * stock.rotating_allowance
    lost_j_kg = np.append(0.0, np.cumsum(drag_n * np.diff(course.distance_m))) / inertia_kg
    return np.asarray(np.interp(profile.distance_m, course.distance_m, lost_j_kg))


def _noise_m_s(at_m: Floats, work_j_kg: Floats, weights: Floats) -> float:
    """Estimate the noise's standard deviation, from how far points lie off the line of their neighbours."""
    share = (at_m[1:-1] - at_m[:-2]) / (at_m[2:] - at_m[:-2])
    off_j_kg = work_j_kg[1:-1] - (1 - share) * work_j_kg[:-2] - share * work_j_kg[2:]
    off_m_s = weights[1:-1] * off_j_kg / np.sqrt(1 + share**2 + (1 - share) ** 2)
    return float(np.quantile(np.abs(off_m_s), NOISE_QUANTILE)) / NOISE_QUANTILE_DEVIATIONS


@kernel
def _straight_pieces(x: Floats, y: Floats, weights: Floats, price: float) -> Floats:
    """Return `y` as fitted by the straight pieces that cost least: their squared errors, and `price` each.

    Dynamic programming finds the best last piece for the points up to each in turn.
    """
    count = len(x)
    least = np.zeros(count + 1)  # the cost of so many points
    firsts = np.zeros(count, np.int64)  # these describe the best piece that ends at each point
    slopes = np.zeros(count)
    ends = np.zeros(count)
    for last in range(count):
        least[last + 1] = math.inf
        total = mean_x = mean_y = xx = xy = yy = 0.0
        for first in range(last, max(last - LONGEST_PIECE, -1), -1):
            weight = weights[first]
            off_x = x[first] - mean_x
            off_y = y[first] - mean_y
            total += weight
            mean_x += off_x * weight / total
            mean_y += off_y * weight / total
            xx += weight * off_x * (x[first] - mean_x)
            xy += weight * off_x * (y[first] - mean_y)
            yy += weight * off_y * (y[first] - mean_y)
            slope = xy / xx if first < last else 0.0
            cost = least[first] + yy - slope * xy + price
            if cost < least[last + 1]:
                least[last + 1] = cost
                firsts[last] = first
                slopes[last] = slope
                ends[last] = mean_y + slope * (x[last] - mean_x)
    fitted = np.empty(count)
    last = count - 1
    while last >= 0:
        for point in range(firsts[last], last + 1):
            fitted[point] = ends[last] + slopes[last] * (x[point] - x[last])
        last = firsts[last] - 1
    return fitted
