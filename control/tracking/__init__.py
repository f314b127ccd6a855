"""Tracking finds which reports to believe, where each train is, and when it will arrive and be ready."""
