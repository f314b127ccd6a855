"""What the energy aim saves, from pairs of neighbouring periods: one with it, and one without.

A draw is a group of pairs that counts as one independent observation. Draw i saved y_i kWh over x_i train-km:

    saving = Σ y / Σ x        interval = saving ± t s / √n

Here s is the standard deviation of (y_i − saving × x_i) / mean(x) over the n draws, and t is Student's.
"""

import itertools
import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from metropace.railway.units import J_PER_KWH
from metropace.studies.measures.compare import confidence
from metropace.studies.saving.periods import Flaw, Period

LEAST_DRAWS = 4
PUNCTUAL_S = 60.0

Saving = dict[str, Any]


class Pair(NamedTuple):
    on: Period
    off: Period

    @property
    def km(self) -> float:
        return (self.on.metres + self.off.metres) / 1e3


def kwh_per_km(*periods: Period) -> float:
    return sum(each.energy_j for each in periods) / J_PER_KWH / sum(each.metres for each in periods) * 1e3


def estimate(periods: Sequence[Period]) -> Saving:
    """Return the result of a trial. With too few pairs, the saving is None and `message` says why."""
    pairs = _pairs(periods)
    used = {id(period) for pair in pairs for period in (pair.on, pair.off)}
    causes = [None if id(each) in used else each.flaw or Flaw.UNPAIRED for each in periods]
    # The two pairs of a block share their order and adjoin, so they count as one where there are enough.
    draws = _draws(pairs, periods=4)
    provisional = len(draws) < LEAST_DRAWS
    if provisional:
        draws = _draws(pairs, periods=2)
    result: Saving = {
        "periods": len(periods),
        "pairs": len(pairs),
        "draws": len(draws),
        "provisional": provisional,
        "left_out": dict(Counter(cause.value for cause in causes if cause)),
        "saving_kwh_per_km": None,
        "saving_ci_kwh_per_km": None,
        "saving_percent": None,
        "saving_ci_percent": None,
        "on": None,
        "off": None,
        "message": None,
        "by_period": list(map(_listed, periods, causes)),
    }
    if len(draws) < LEAST_DRAWS:
        message = (
            f"too few periods: a saving needs {LEAST_DRAWS} sound pairs at different times of day, "
            f"and the journal has {len(draws)}"
        )
        return result | {"message": message}
    saved_kwh, off_kwh, km = [], [], []
    for group in draws:
        saved_kwh.append(sum(pair.km * (kwh_per_km(pair.off) - kwh_per_km(pair.on)) for pair in group))
        off_kwh.append(sum(pair.km * kwh_per_km(pair.off) for pair in group))
        km.append(sum(pair.km for pair in group))
    result["saving_kwh_per_km"], result["saving_ci_kwh_per_km"] = _ratio(saved_kwh, km)
    result["saving_percent"], result["saving_ci_percent"] = _ratio(saved_kwh, [kwh / 100 for kwh in off_kwh])
    return result | {"on": _arm([pair.on for pair in pairs]), "off": _arm([pair.off for pair in pairs])}


def _pairs(periods: Sequence[Period]) -> list[Pair]:
    """Pair each even period with the next, if neither has a flaw."""
    return [
        Pair(on=first, off=second) if first.on else Pair(on=second, off=first)
        for first, second in itertools.pairwise(periods)
        if first.number % 2 == 0
        and (second.trial, second.number) == (first.trial, first.number + 1)
        and not (first.flaws or second.flaws)
    ]


def _draws(pairs: Sequence[Pair], periods: int) -> list[list[Pair]]:
    """Group pairs by time of day. The order is the same every day, so more days add no draws."""
    draws = defaultdict(list)
    for pair in pairs:
        trial = pair.on.trial
        draws[trial.period_s, trial.seed, pair.on.number // periods].append(pair)
    return list(draws.values())


def _ratio(above: Sequence[float], below: Sequence[float]) -> tuple[float, list[float]]:
    """Return the ratio of the sums, and the ends of its 95 % interval."""
    ratio = sum(above) / sum(below)
    scale = statistics.fmean(below)
    spread = confidence([(top - ratio * bottom) / scale for top, bottom in zip(above, below, strict=True)])
    assert spread is not None
    return ratio, [ratio - spread, ratio + spread]


def _arm(periods: Sequence[Period]) -> Saving:
    """Total the periods of one arm: those with the energy aim on, or those with it off."""
    delays_s = [delay_s for period in periods for delay_s in period.delays_s]
    punctual = [delay_s for delay_s in delays_s if delay_s <= PUNCTUAL_S]
    return {
        "kwh": sum(period.energy_j for period in periods) / J_PER_KWH,
        "train_km": sum(period.metres for period in periods) / 1e3,
        "kwh_per_km": kwh_per_km(*periods),
        "arrivals": len(delays_s),
        "lateness_s": statistics.fmean(max(delay_s, 0.0) for delay_s in delays_s),
        "punctual_percent": 100 * (len(punctual) / len(delays_s)),
    }


def _listed(period: Period, cause: Flaw | None) -> Saving:
    return {
        "at": period.at,
        "start_s": period.start_s,
        "energy_aim": "on" if period.on else "off",
        "kwh_per_km": None if period.flaws else kwh_per_km(period),
        "left_out": cause and cause.value,
    }
