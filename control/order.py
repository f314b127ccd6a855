"""A regulator decides for one train by giving an order."""

import math
from typing import NamedTuple

from metropace.control.regulators.laws import Fallback


class Order(NamedTuple):
    """A wish, which becomes a command once the guard has kept it within the site's limits."""

    departure_s: float  # the train may not leave its stop before this
    level: int  # for the next leg; 0 is the fastest
    reason: str  # for the operator to read
    fallback: Fallback = Fallback.NONE  # which of a law's guarantees did not hold
    review_s: float = math.inf  # when to decide again, if nothing happens before
