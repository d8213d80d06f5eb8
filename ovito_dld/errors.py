"""The error that bad input raises, and the warning for results that need a second look."""


class DLDError(ValueError):
    """Input that cannot be analysed. The message names the cause and the remedy."""


class DLDWarning(UserWarning):
    """The result is valid, but may not be what was meant."""


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__
