"""Studies of a site: closed-loop runs, their measures and their reports."""
