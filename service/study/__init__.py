"""Studies: the closed loop without sockets, its measures and its reports."""
