"""How each protocol's addresses are written in `points.csv`."""
