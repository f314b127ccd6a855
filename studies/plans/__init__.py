"""The planners' results for a site, as figures and files."""
