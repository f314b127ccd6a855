"""What a site can set. Each class here is a table of `site.toml`."""
