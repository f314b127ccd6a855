"""The `full` controller: planned dwells and runs, live energy decisions, and predictive recovery."""
