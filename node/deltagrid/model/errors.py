"""The error that the command line reports as bad input."""

__all__ = ["InputError"]


class InputError(Exception):
    """Something the user gave us cannot be used. The message names the place and the cause."""
