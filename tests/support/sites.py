"""The frozen sample of the site format, which many tests use as a small branching line."""

from pathlib import Path

SAMPLE = Path(__file__).parents[1] / "config/samples/format-1"
