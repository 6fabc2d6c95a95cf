"""The one exception that stands for a fault in what the user gave."""


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause, and is shown as it is."""
