"""The operators' console: its pages, and the views of the daemon that they draw."""
