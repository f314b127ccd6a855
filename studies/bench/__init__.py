"""Rigs that run the daemon against the simulators, on loopback."""
