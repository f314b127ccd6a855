"""The live daemon, with its journal, standby, HTTP server, console and metrics."""
