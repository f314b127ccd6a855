"""IEC 61850 SCL files, from which a site's links and points are proposed."""
