"""The error that users are meant to read."""


class InputError(ValueError):
    """Bad input from a user. The message names the cause and is shown as it is."""
