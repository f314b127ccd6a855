"""The regulators. Each chooses a train's departure, and its level for the next leg."""
