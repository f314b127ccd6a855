"""Timetables from demand."""
