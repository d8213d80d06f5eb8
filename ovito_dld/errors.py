"""The error that bad input raises, and the warning for results that need a second look."""

import re


class DLDError(ValueError):
    """Input that cannot be analysed. The message names the cause and the remedy."""


class DLDWarning(UserWarning):
    """The result is valid, but may not be what was meant."""


def one_line(error: BaseException) -> str:
    """The message of `error`, without the traceback that OVITO may have wrapped around it."""
    text = str(error).strip()
    if "Traceback (most recent call last)" in text:
        text = re.split(r"^[\w.]*(?:Error|Exception): ", text, flags=re.MULTILINE)[-1]
    return " ".join(text.split()) or type(error).__name__
