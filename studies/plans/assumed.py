"""Which of a site's assumed values bear on each planner's result."""

from collections.abc import Collection, Sequence

from metropace.config.site import Site
from metropace.studies.reports import charts
from metropace.studies.reports.assumptions import RUN_TABLES, SUPPLY_TABLES, assumed_values

# Flat-out runs, and the service that is made of them.
SERVICE_TABLES = (*(table for table in RUN_TABLES if table != "levels"), "routes", "service", "timetable")
NETWORK_TABLES = ("tracks", *SUPPLY_TABLES)
DEMAND_TABLES = ("demand", "timetabling")
DWELL_TABLES = (*SERVICE_TABLES, *NETWORK_TABLES, *DEMAND_TABLES, "levels", "limits", "actrem", "full")
INJECTION_TABLES = (*SERVICE_TABLES, "injection", "pools", "entries", "days", "stocks", "targets")


def assumed_parts(assumed: Sequence[str], site: Site, tables: Collection[str]) -> list[str]:
    """Give the last part of a page, with a paragraph for each topic."""
    topics = assumed_values(assumed, site, tables)
    paragraphs = [charts.paragraph(f"{topic}: {'; '.join(values)}.") for topic, values in topics.items()]
    return [charts.heading("Assumed values"), *paragraphs] if paragraphs else []
