"""Reading and writing text, TOML, CSV and workbooks, as people really save them."""
