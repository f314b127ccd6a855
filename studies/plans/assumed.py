"""Which of a site's assumed values bear on each planner's result."""

from metropace.studies.reports.assumptions import RUN_TABLES, SUPPLY_TABLES

# Flat-out runs, and the service that is made of them.
SERVICE_TABLES = (*(table for table in RUN_TABLES if table != "levels"), "routes", "service", "timetable")
NETWORK_TABLES = ("tracks", *SUPPLY_TABLES)
DEMAND_TABLES = ("demand", "timetabling")
DWELL_TABLES = (*SERVICE_TABLES, *NETWORK_TABLES, *DEMAND_TABLES, "levels", "limits", "actrem", "full")
INJECTION_TABLES = (*SERVICE_TABLES, "injection", "pools", "entries", "days", "stocks", "targets")
