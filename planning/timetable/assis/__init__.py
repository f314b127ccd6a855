"""Assis's timetable, from three linear programmes."""
