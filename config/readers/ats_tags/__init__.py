"""Reads `ats_tags.csv` and `ats_values.csv`: `members` and `rows` judge each row, and `rules` the whole."""
