"""Setting a controller up can fail with this error."""


class ControllerError(Exception):
    """A user's controller cannot be loaded or started. The message names it, and gives the cause."""
