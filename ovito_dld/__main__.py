"""`python -m ovito_dld` is the `ovito-dld` command."""

import sys

from ovito_dld.cli import main

if __name__ == "__main__":
    sys.exit(main())
