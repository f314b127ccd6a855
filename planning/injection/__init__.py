"""Bringing trains into service at the start of the day, and out at its end."""
