"""The railway model and its physics. Nothing here touches a socket, a file or a clock.

Units are SI: metres, seconds, kilograms, newtons, watts, joules, volts, amperes, ohms.
Power drawn from the line is positive, and regenerated power is negative.
Time is seconds from the start of the service day, and may pass 24:00. A positive delay means late.
"""
