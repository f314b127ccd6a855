"""Each module here reads one part of a site's folder."""
