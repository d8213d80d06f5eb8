"""The error that bad input raises."""


class DLDError(ValueError):
    """Input that cannot be analysed. The message names the cause and the remedy."""
