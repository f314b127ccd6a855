"""What the physics refuses, and why."""


class RailwayError(Exception):
    """The railway as described cannot do what was asked. The message names the place."""


class ImpossibleRun(RailwayError):
    """The train cannot climb a gradient, or cannot be stopped on one."""


class RunTooShort(RailwayError):
    """A leg was asked for in less than its flat-out time."""

    def __init__(self, leg: str, asked_s: float, least_s: float) -> None:
        super().__init__(leg, asked_s, least_s)
        self.leg = leg
        self.asked_s = asked_s
        self.least_s = least_s

    def __str__(self) -> str:
        return f"{self.leg} cannot be run in {self.asked_s:.1f} s: the least possible is {self.least_s:.1f} s"


class InvalidTrain(RailwayError):
    """A train given to the load flow is on no track, or its power is not a number."""


class SupplyError(RailwayError):
    """A train stands in a section with no supply, or asks for more than the network can deliver."""


class VoltageCollapse(SupplyError):
    """The trains ask for more than the network can deliver at any voltage."""
