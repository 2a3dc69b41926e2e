"""The one error that callers are meant to handle."""


class InputError(ValueError):
    """A scan, map or option that is refused. The message names the cause and the way out."""
