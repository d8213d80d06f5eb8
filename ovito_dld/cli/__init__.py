"""The `ovito-dld` command."""

import sys
from collections.abc import Sequence

from ovito_dld.cli.arguments import build_parser
from ovito_dld.errors import one_line


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    try:
        # Only now, so that --help waits for neither OVITO nor Numba.
        import ovito_dld.ovito_tools  # noqa: F401  (explains a missing system library)
        from ovito_dld.cli.commands import COMMANDS

        COMMANDS[options.command](options)
    except KeyboardInterrupt:
        resumes = " Run the same command to resume." if options.command == "compute" else ""
        print(f"ovito-dld: interrupted.{resumes}", file=sys.stderr)
        return 130
    except (ValueError, RuntimeError, OSError, ImportError, MemoryError) as error:
        print(f"ovito-dld: error: {one_line(error)}", file=sys.stderr)
        return 1
    return 0
