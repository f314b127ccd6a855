"""What a run cost, how well it served passengers, and how runs compare."""
