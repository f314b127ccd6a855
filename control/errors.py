"""What can go wrong in setting a controller up."""


class ControllerError(Exception):
    """A user's controller cannot be loaded or started. The message names it, and gives the cause."""
