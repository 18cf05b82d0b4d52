"""The errors that users are meant to read."""


class InputError(ValueError):
    """The input cannot be used. The text names the file, the key or row, and the fix."""


class MissionError(RuntimeError):
    """A mission could not go on, through no fault of its input. The text says why."""
