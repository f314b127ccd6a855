"""The planners' files and reports."""
