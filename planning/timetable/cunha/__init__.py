"""Cunha's timetable: trips that enter and leave in mid-line, and the electricity bill."""
