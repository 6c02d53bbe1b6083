"""The one exception that means "the user can fix this"."""


class SimsimsError(Exception):
    """A mistake in the input or the settings. The message names the cause and the remedy."""
