"""The daemon, studies, metrics and the command line."""
