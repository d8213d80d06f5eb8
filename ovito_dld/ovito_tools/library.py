"""Import OVITO, and say which system packages it lacks if that fails."""

import locale

SYSTEM_PACKAGES = "libgl1 libegl1 libopengl0 libxkbcommon0 libdbus-1-3 libfontconfig1 libglib2.0-0"

_characters = locale.setlocale(locale.LC_CTYPE)
try:
    import ovito
except ImportError as error:
    cause = f"{error} {error.__cause__ or error.__context__ or ''}"
    if ".so" not in cause:
        raise
    raise ImportError(
        f"OVITO cannot load a system library ({error}). On Debian or Ubuntu run: "
        f"sudo apt-get install {SYSTEM_PACKAGES}"
    ) from error
locale.setlocale(locale.LC_CTYPE, _characters)  # OVITO 3.12 makes ASCII the default of `open`.

__all__ = ["ovito"]
