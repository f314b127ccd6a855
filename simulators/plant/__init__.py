"""The simulated railway: its trains, protection, passengers and traction power."""
