"""GTFS feeds, to and from sites."""
