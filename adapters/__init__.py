"""Clients for the ATS and the substations."""
