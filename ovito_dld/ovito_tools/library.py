"""Import OVITO, and say which system packages it lacks if that fails."""

SYSTEM_PACKAGES = "libgl1 libegl1 libopengl0 libxkbcommon0 libdbus-1-3 libfontconfig1 libglib2.0-0"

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

__all__ = ["ovito"]
