"""The simulated plant: trains, protection, passengers and traction power."""
