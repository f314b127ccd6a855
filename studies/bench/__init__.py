"""Rigs that run the daemon or a controller against the simulators, and the referees that judge them.

Every rig keeps to loopback. A referee that finds fault raises `verdict.Broken`.
"""
