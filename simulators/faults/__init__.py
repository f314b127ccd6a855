"""The faults that a link can be given: a network that misbehaves, and a device that dies or sticks."""
