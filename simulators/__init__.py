"""The simulated plant, and the protocol servers that stand in front of it."""
