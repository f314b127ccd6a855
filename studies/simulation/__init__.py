"""A controller and the plant in closed loop, with no sockets and no clock."""
