"""The site format: schema, loading, and the shipped sites."""
