"""GTFS-Realtime as a read-only ATS."""
