"""The `ovito-dld` command."""

import os
import sys
from collections.abc import Sequence

from ovito_dld.cli.arguments import build_parser
from ovito_dld.cli.streams import accept_any_text
from ovito_dld.errors import one_line


def main(arguments: Sequence[str] | None = None) -> int:
    accept_any_text()
    options = build_parser().parse_args(arguments)
    os.environ.setdefault("QT_LOGGING_RULES", "*=false")  # Qt would add lines to our errors.
    try:
        # Only now, so that --help waits for neither OVITO nor Numba.
        import ovito_dld.ovito_tools  # noqa: F401  (explains a missing system library)
        from ovito_dld.cli.commands import COMMANDS

        COMMANDS[options.command](options)
    except KeyboardInterrupt:
        resumes = " Run the same command to resume." if options.command == "compute" else ""
        print(f"ovito-dld: interrupted.{resumes}", file=sys.stderr)
        return 130
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, RuntimeError, OSError, ImportError, MemoryError) as error:
        print(f"ovito-dld: error: {one_line(error)}", file=sys.stderr)
        return 1
    return 0
