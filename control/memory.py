"""A new controller needs this memory in order to carry on from an old one without a jolt."""

from collections.abc import Mapping
from typing import NamedTuple

from metropace.control.plans.plan import Offset, Plan


class Memory(NamedTuple):
    """It changes only when a plan is adopted or the clock falls far back. The daemon stores it."""

    plan: Plan | None = None
    old_offsets_s: Mapping[str, Offset] = {}  # the offsets that trains are moving away from
    from_s: float = 0.0  # when they began to move
    until_s: float = 0.0  # when they are wholly on the plan
