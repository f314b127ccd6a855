"""Which reports can be believed, where each train is, and when it will arrive and be ready."""
